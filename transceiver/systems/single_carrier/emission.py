"""The spectrum that leaves the amplifier, against the mask."""

import torch
from torch import Tensor, nn

from transceiver.limits.mask.description import mask_of
from transceiver.measure.analyser import Analyser
from transceiver.systems.single_carrier.link import Link

_PIECE_SAMPLES, _LEAST_SAMPLES, _LEAST_SEGMENTS = 2**15, 2**22, 500  # sent at once, and in all
_STEP_RBW = 1 / 100  # of the symbol rate; a step has too few samples for a narrower one
_MEMORY = 12  # training steps over which the spectrum is averaged


def analyser_of(link: Link, least_rbw_hz: float = 0) -> Analyser:
    """For a link that has a mask."""
    mask = mask_of(link.settings.spectrum_mask)
    assert mask
    rbw_hz = max(mask.resolution_hz(link.info), least_rbw_hz)
    return Analyser(mask.at, link.info.sample_rate_hz, rbw_hz).to(link.leakage.device)


@torch.no_grad()
def emitted_density(link: Link, analyser: Analyser, rng: torch.Generator, care: float = 1) -> Tensor:
    """[bin] of fresh blocks that are sent back to back. With less `care` there are fewer."""
    piece, ramp = max(_PIECE_SAMPLES, 8 * analyser.size), len(link.tx_filter)
    densities = []
    for _ in range(max(round(care * max(_LEAST_SAMPLES, _LEAST_SEGMENTS * analyser.size) / piece), 1)):
        signal = link.steady_signal(piece, rng)
        phase = link.chain.phase_noise[0].draw(1, signal.shape[1], rng, signal.device)
        emitted = link.chain.emit(signal, torch.complex(phase.cos(), phase.sin()), rng)
        densities.append(analyser.density(emitted[:, ramp:-ramp]))
    return torch.stack(densities).mean(0)


def mask_margin_db(link: Link, rng: torch.Generator, care: float = 1) -> Tensor:
    """On fresh samples."""
    analyser = analyser_of(link)
    return analyser.margin_db(emitted_density(link, analyser, rng, care))


class RunningSpectrum(nn.Module):
    """One step's spectrum is too rough to hold to a mask. This averages those of the last steps."""

    average: Tensor  # [bin]

    def __init__(self, link: Link) -> None:
        super().__init__()
        self._ramp, info = len(link.tx_filter), link.info
        block_seconds = max(link.frame.length - link.settings.filter_span, 16) / info.symbol_rate_hz
        self.analyser = analyser_of(link, max(_STEP_RBW * info.symbol_rate_hz, 8 / block_seconds))
        self.register_buffer("average", torch.zeros(self.analyser.size))

    def margin_db(self, emitted: Tensor) -> Tensor:
        """That of the average with these blocks [block, sample] added, and with their gradient."""
        latest = self.analyser.density(emitted[:, self._ramp :])
        pace = torch.where(self.average.any(), 1 / _MEMORY, 1.0)
        self.average.lerp_(latest.detach(), pace)
        return self.analyser.margin_db(self.average + (latest - latest.detach()))
