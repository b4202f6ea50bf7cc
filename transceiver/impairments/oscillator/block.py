"""Phase noise, drawn by shaping white noise in the frequency domain."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len
from torch import Tensor, fft

from transceiver.core.randomness import Normals, normal_pairs
from transceiver.core.units import from_db
from transceiver.impairments.oscillator.spectra import Array


class PhaseNoise:
    """The summed phase of independent oscillators."""

    def __init__(
        self,
        spectra: Sequence[Callable[[Array, float], Array]],
        carrier_hz: float,
        sample_rate_hz: float,
        offset_db: float = 0,
    ) -> None:
        self._gain = from_db(offset_db)
        self.spectra, self.carrier_hz, self.sample_rate_hz = spectra, carrier_hz, sample_rate_hz
        self._amplitudes: dict[tuple[int, torch.device], Tensor] = {}

    def levels(self, offset_hz: NDArray[np.float64]) -> list[NDArray[np.float64]]:
        """Each oscillator's L(f), as a power ratio in 1 Hz."""
        return [self._gain * spectrum(offset_hz, self.carrier_hz) for spectrum in self.spectra]

    def draw(
        self, blocks: int, samples: int, rng: torch.Generator, device: torch.device, normals: Normals = normal_pairs
    ) -> Tensor:
        """The phase [block, sample] of consecutive blocks, in radians."""
        # An FFT's output is periodic. With a spare block, no block ends at the phase where it began.
        size = 2 * next_fast_len((blocks + 1) * samples // 2 + 1, real=True)
        if (size, device) not in self._amplitudes:
            self._amplitudes[size, device] = self._amplitude(size).to(device)
        white = normals((size // 2 + 1,), rng).to(device)
        bins = torch.view_as_complex(white * self._amplitudes[size, device])
        # On a CPU, PyTorch plans each FFT anew, which at this size takes longer than the FFT. SciPy keeps its plans.
        phase = (
            torch.from_numpy(irfft(bins.numpy(), norm="forward")) if bins.is_cpu else fft.irfft(bins, norm="forward")
        )
        return phase[: blocks * samples].view(blocks, samples)

    def _amplitude(self, size: int) -> Tensor:
        """The standard deviation [bin, 2] of each bin's real and imaginary part."""
        spacing_hz = self.sample_rate_hz / size
        offset_hz = np.arange(1.0, size // 2 + 1) * spacing_hz
        level = sum(self.levels(offset_hz))
        # Bin 0 stays empty: a constant phase is removed exactly by the first pilot.
        return torch.tensor(np.pad(np.sqrt(level * spacing_hz / 2), (1, 0)), dtype=torch.float32)[:, None].repeat(1, 2)
