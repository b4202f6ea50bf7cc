"""The peak canceller: passes that each find the peaks above a threshold, and subtract a pulse at every one."""

import torch
from torch import Tensor, nn

from transceiver import kernels
from transceiver.kernels import peak_pass
from transceiver.kernels.peak_pass import INTERPOLATOR_TAPS
from transceiver.parts import LinkInfo
from transceiver.signal.oversampling import fine_steps

_AHEAD = INTERPOLATOR_TAPS // 2  # samples that the interpolator looks ahead
_MULTIPLICATIONS_FOR_EXCESS = 4  # counting the reciprocal square root as one


class PeakCanceller(nn.Module):
    """Sample 0 of its input is at a symbol's start. Its output is aligned with its input, so a circuit adds `delay`.

    There is a pulse for each place within a symbol at which a peak may lie. That lets a pulse fall between the
    receiver's sampling instants, where it costs power but distorts nothing. Until it is given values, it does nothing.
    """

    thresholds: Tensor  # [pass] as amplitudes
    pulses: Tensor  # [pass, place, tap]
    interpolator: Tensor  # [step, tap]

    def __init__(self, link: LinkInfo, passes: int, span: int) -> None:
        super().__init__()
        self.link, m = link, link.samples_per_symbol
        self.register_buffer("thresholds", torch.ones(passes))
        self.register_buffer("pulses", torch.zeros(passes, m * fine_steps(m), span * m))
        self.register_buffer("interpolator", _interpolator(link))

    def forward(self, signal: Tensor) -> Tensor:
        planes = _planes(signal)
        one_pass = peak_pass.cancel_peaks if kernels.usable(signal) else cancel_peaks
        for threshold, pulses in zip(*self.coefficients(), strict=True):
            planes = one_pass(planes, threshold, pulses, self.interpolator)
        return torch.complex(*planes.unbind(1))

    def coefficients(self) -> tuple[Tensor, Tensor]:
        """The thresholds and the pulses."""
        return self.thresholds, self.pulses

    @property
    def delay(self) -> int:
        """In samples. A peak is known once the next sample is interpolated, and its pulse begins ahead of it."""
        passes, _, taps = self.pulses.shape
        return passes * (_AHEAD + taps // 2)

    def multiplications(self, signal: Tensor) -> float:
        """The real ones that it takes for each symbol of this signal, on average."""
        planes, peaks = _planes(signal), 0.0
        for threshold, pulses in zip(*self.coefficients(), strict=True):
            peaks += float(_excess(planes, threshold, self.interpolator).any(1).sum())
            planes = cancel_peaks(planes, threshold, pulses, self.interpolator)
        (passes, places, taps), m = self.pulses.shape, self.link.samples_per_symbol
        search = 2 * (places - m) * INTERPOLATOR_TAPS + 2 * places
        return passes * search + peaks * m / signal.numel() * (2 * taps + _MULTIPLICATIONS_FOR_EXCESS)


def cancel_peaks(planes: Tensor, threshold: Tensor, pulses: Tensor, interpolator: Tensor) -> Tensor:
    """One pass over I and Q [block, 2, sample]. Tap `taps // 2 - 1` of a pulse meets the sample ahead of its peak."""
    (places, taps), steps, samples = pulses.shape, len(interpolator), planes.shape[2]
    m = places // steps
    excess = nn.functional.pad(_excess(planes, threshold, interpolator), (0, -samples * steps % places))
    by_place = excess.view(2 * len(planes), -1, places).transpose(1, 2)
    by_sample = pulses.view(m, steps, taps)
    from_symbol_start = torch.cat([nn.functional.pad(by_sample[n], (n, m - n)) for n in range(m)])
    pulsed = nn.functional.conv_transpose1d(by_place, from_symbol_start[:, None], stride=m)
    return planes - pulsed[:, 0, taps // 2 - 1 :][:, :samples].view_as(planes)


def _excess(planes: Tensor, threshold: Tensor, interpolator: Tensor) -> Tensor:
    """[block, 2, fine sample]: at each maximum of the power, what reaches beyond the threshold. Elsewhere 0."""
    padded = nn.functional.pad(planes, (_AHEAD - 1, _AHEAD))
    fine = (padded.unfold(2, INTERPOLATOR_TAPS, 1) @ interpolator.T).flatten(2)
    power = fine.square().sum(1, keepdim=True)
    around = nn.functional.pad(power, (1, 1))
    is_peak = (power > threshold**2) & (power >= around[..., :-2]) & (power > around[..., 2:])
    return fine * torch.where(is_peak, 1 - threshold * power.clamp(min=1e-12).rsqrt(), 0)


def _planes(signal: Tensor) -> Tensor:
    return torch.view_as_real(signal).transpose(1, 2).contiguous()


def _interpolator(link: LinkInfo) -> Tensor:
    """For each step from one sample to the next, the taps with the least squared error over the signal's band."""
    steps, band = fine_steps(link.samples_per_symbol), (1 + link.excess_bandwidth) / link.samples_per_symbol
    times = torch.arange(INTERPOLATOR_TAPS, dtype=torch.float64) - (_AHEAD - 1)
    among_taps = torch.sinc(band * (times[:, None] - times)) + 1e-10 * torch.eye(len(times))
    taps = torch.linalg.solve(among_taps, torch.sinc(band * (times[:, None] - torch.arange(steps) / steps))).T
    return torch.cat([(times == 0)[None], taps[1:]]).float()
