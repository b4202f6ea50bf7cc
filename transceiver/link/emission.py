"""The spectrum that leaves the amplifier, against the mask."""

import numpy as np
import torch
from torch import Tensor, nn

from transceiver.limits.mask.description import mask_of
from transceiver.link.link import Link
from transceiver.link.noise_floor import offsets_beyond, spread_level
from transceiver.measure.analyser import Analyser, level_db

_PIECE_SAMPLES, _LEAST_SAMPLES, _LEAST_SEGMENTS = 2**15, 2**22, 500  # sent at once, and in all
_STEP_RBW = 1 / 100  # of the symbol rate; a step has too few samples for a narrower one
_MEMORY = 12  # training steps over which the spectrum is averaged
_EDGE_WIDTH = 0.1  # of the symbol rate, at each end of the simulated band
_SAME_DB = 0.05
_STEP_SCATTER = 1.1  # of the oscillator's noise at the edges, in a training step's spectrum


def analyser_of(link: Link, least_rbw_hz: float = 0) -> Analyser:
    """For a link that has a mask."""
    mask = mask_of(link.settings.spectrum_mask)
    assert mask
    rbw_hz = max(mask.resolution_hz(link.info), least_rbw_hz)
    return Analyser(mask.at, link.info.sample_rate_hz, rbw_hz).to(link.device)


class Beyond(nn.Module):
    """The spectrum beyond the simulated band, where the mask may be harder to meet than at that band's edge.

    The oscillator's noise is known at every offset. All the rest, such as regrowth and a converter's noise, does not
    rise away from the carrier. So it is bounded by its level at the edge.
    """

    edges: Tensor  # [side, bin], below and above the carrier
    sides: Tensor  # [offset]
    limits_db: Tensor  # [offset]
    spread: Tensor  # [offset], the oscillator's density over the mean of the analyser's bins
    simulated: Tensor  # the same at the edges, as the analyser sees it

    def __init__(self, link: Link, analyser: Analyser) -> None:
        super().__init__()
        settings, rate_hz, mask = link.settings, link.info.sample_rate_hz, mask_of(link.settings.spectrum_mask)
        assert mask
        offset_hz = offsets_beyond(mask, link.info)
        edge_hz = np.sign(offset_hz) * rate_hz / 2
        limits_db, spread = mask.at(offset_hz), spread_level(settings, offset_hz)
        rise_db = 10 * np.log10(np.maximum(spread / (spread_level(settings, edge_hz) + 1e-300), 1))
        harder = (limits_db < 0) & (limits_db - rise_db < mask.at(edge_hz) - _SAME_DB)
        self.offset_hz = offset_hz[harder]

        rising, width = analyser.offset_hz.argsort(), _EDGE_WIDTH * analyser.size / settings.samples_per_symbol
        edges = np.stack([rising[: round(width)], rising[-round(width) :]])
        simulated = spread_level(settings, analyser.offset_hz[edges[0]], is_folded=True).mean()
        for name, tensor in {
            "edges": torch.tensor(edges),
            "sides": torch.tensor(self.offset_hz > 0).long(),
            "limits_db": torch.tensor(limits_db[harder]).float(),
            "spread": torch.tensor(spread[harder] * rate_hz).float(),
            "simulated": torch.tensor(simulated * rate_hz).float(),
        }.items():
            self.register_buffer(name, tensor.to(analyser.window.device), persistent=False)

    @property
    def matters(self) -> bool:
        """Whether there is any such offset."""
        return bool(len(self.offset_hz))

    def trace_db(self, analyser: Analyser, density: Tensor, quiet: Tensor) -> Tensor:
        """[offset] against the peak, from the emitted density [bin] and the `quiet` one of an ideal oscillator."""
        rest = quiet.index_select(0, self.edges.flatten()).view(2, -1).mean(1).relu()
        bound = self.spread * density.mean() + rest.index_select(0, self.sides)
        return level_db(bound) - analyser.peak_db(density)

    def excess_db(self, analyser: Analyser, density: Tensor, quiet: Tensor) -> Tensor:
        """The most by which that exceeds the mask."""
        return (self.trace_db(analyser, density, quiet) - self.limits_db).max()


@torch.no_grad()
def emitted_density(
    link: Link, analyser: Analyser, rng: torch.Generator, care: float = 1, is_quiet: bool = False
) -> Tensor:
    """[bin] of fresh blocks that are sent back to back. With less `care` there are fewer.

    If it `is_quiet`, the oscillator is ideal.
    """
    piece, ramp = max(_PIECE_SAMPLES, 8 * analyser.size), link.info.filter_taps
    densities = []
    for _ in range(max(round(care * max(_LEAST_SAMPLES, _LEAST_SEGMENTS * analyser.size) / piece), 1)):
        signal, phasor = link.steady_signal(piece, rng), None
        if not is_quiet:
            phase = link.chain.phase_noise[0].draw(1, signal.shape[1], rng, signal.device)
            phasor = torch.complex(phase.cos(), phase.sin())
        densities.append(analyser.density(link.chain.emit(link.upconvert(signal, rng), phasor, rng)[:, ramp:-ramp]))
    return torch.stack(densities).mean(0)


def mask_margin_db(link: Link, rng: torch.Generator, care: float = 1) -> Tensor:
    """On fresh samples, and over the whole mask."""
    analyser = analyser_of(link)
    density, beyond = emitted_density(link, analyser, rng, care), Beyond(link, analyser)
    if not beyond.matters:
        return analyser.margin_db(density)
    quiet = emitted_density(link, analyser, rng, care, is_quiet=True)
    return analyser.margin_db(density, beyond.excess_db(analyser, density, quiet))


class RunningSpectrum(nn.Module):
    """One step's spectrum is too rough to hold to a mask. This averages those of the last steps."""

    average: Tensor  # [bin]

    def __init__(self, link: Link) -> None:
        super().__init__()
        self._ramp, info = link.info.filter_taps, link.info
        block_seconds = max(link.frame.length - link.settings.filter_span, 16) / info.symbol_rate_hz
        self.analyser = analyser_of(link, max(_STEP_RBW * info.symbol_rate_hz, 8 / block_seconds))
        self.beyond = Beyond(link, self.analyser)
        self.register_buffer("average", torch.zeros(self.analyser.size))

    def margin_db(self, emitted: Tensor) -> Tensor:
        """That of the average with these blocks [block, sample] added, and with their gradient."""
        latest = self.analyser.density(emitted[:, self._ramp :])
        pace = torch.where(self.average.any(), 1 / _MEMORY, 1.0)
        self.average.lerp_(latest.detach(), pace)
        density = self.average + (latest - latest.detach())
        if not self.beyond.matters:
            return self.analyser.margin_db(density)
        quiet = density - _STEP_SCATTER * self.beyond.simulated * self.average.mean()  # a step is sent only once
        return self.analyser.margin_db(density, self.beyond.excess_db(self.analyser, density, quiet))
