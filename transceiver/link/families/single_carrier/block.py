"""The single carrier's two filters."""

from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from transceiver import kernels
from transceiver.core.errors import InputError
from transceiver.kernels.polyphase_link import filter_rotate_filter
from transceiver.link.families.modulator import Modulator, scaled
from transceiver.link.families.single_carrier.standard_filters import starting_taps
from transceiver.link.settings import SingleCarrierSettings
from transceiver.measure.spectrum import aclr_db, leakage_matrix
from transceiver.signal.fir_filter import Filter, combined_pulse, leakage_preconditioner, pulse_at
from transceiver.transmitter.frame import Frame
from transceiver.waveform.file import Waveform

_RESPONSE_BINS = 2**13  # over a symbol rate


class PulseShaper(Modulator):
    """A symbol is sampled `delay` samples after it is sent."""

    leakage: Tensor  # of the transmit filter, as `leakage_matrix` gives it

    def __init__(self, settings: SingleCarrierSettings, tx_filter: Filter, rx_filter: Filter, delay: int) -> None:
        link, sizes = settings.link_info(len(tx_filter)), settings.frame
        pilots = sizes.ptrs_groups, sizes.ptrs_symbols, settings.residual_pilots
        super().__init__(link, Frame(sizes.symbols, sizes.prefix, *pilots))
        self.tx_filter, self.rx_filter, self.delay = tx_filter, rx_filter, delay
        leakage = leakage_matrix(len(tx_filter), 1 + link.excess_bandwidth, link.samples_per_symbol)
        self.register_buffer("leakage", leakage, persistent=False)

    @classmethod
    def starting(cls, settings: SingleCarrierSettings, step_leakage_db: float | None) -> Self:
        """With the filters that the settings name."""
        m, (tx_taps, rx_taps) = settings.samples_per_symbol, map(torch.from_numpy, starting_taps(settings))
        basis = None
        if step_leakage_db is not None:
            basis = leakage_preconditioner(
                leakage_matrix(len(tx_taps), 1 + settings.excess_bandwidth, m), step_leakage_db
            )
        delay = int(combined_pulse(tx_taps, rx_taps).abs().argmax())
        return cls(settings, Filter(tx_taps, m, basis), Filter(rx_taps, m, basis), delay)

    @classmethod
    def of(cls, settings: SingleCarrierSettings, waveform: Waveform) -> Self:
        """With a waveform's filters."""
        tx, rx = (Filter(scaled(waveform, name), settings.samples_per_symbol) for name in ("tx_taps", "rx_taps"))
        shaper = cls(settings, tx, rx, waveform.sampling_delay)
        if shaper.pulse.abs() < 1e-3:
            raise InputError(f"the two filters pass nothing at a delay of {shaper.delay} samples.")
        return shaper

    def modulate(self, symbols: Tensor, samples: int) -> Tensor:
        return self.tx_filter.interpolate(symbols, samples)

    def demodulate(self, signal: Tensor, symbols: int) -> Tensor:
        return self.rx_filter.decimate(signal, self.delay, symbols)

    @property
    def tail(self) -> int:
        return len(self.tx_filter) - 1

    @property
    def peak(self) -> int:
        return int(self.tx_filter.taps.abs().argmax())

    @property
    def pulse(self) -> Tensor:
        """It is 1 if the filters are matched, and else less."""
        return pulse_at(self.tx_filter.taps, self.rx_filter.taps, self.delay)

    @property
    def spectrum_taps(self) -> Tensor:
        return self.tx_filter.taps

    @property
    def peak_taps(self) -> Tensor:
        return self.tx_filter.taps

    def aclr_db(self) -> Tensor:
        return aclr_db(self.tx_filter.taps, self.leakage)

    def response(self, end: str) -> tuple[NDArray[Any], NDArray[Any]]:
        m, peak = self.link.samples_per_symbol, self.peak
        one, delay = (self.tx_filter, peak) if end == "tx" else (self.rx_filter, self.delay - peak)
        cycles = np.fft.fftfreq(_RESPONSE_BINS * m, 1 / m)
        values = np.fft.fft(one.taps.numpy(force=True), len(cycles)) * np.exp(2j * np.pi * cycles * delay / m)
        return np.fft.fftshift(cycles), np.fft.fftshift(values)

    def contents(self) -> dict[str, Any]:
        return {"tx_taps": self.tx_filter.taps.tolist(), "rx_taps": self.rx_filter.taps.tolist(), "delay": self.delay}

    @property
    def can_fuse(self) -> bool:
        is_real = not (self.tx_filter.start.is_complex() or self.rx_filter.start.is_complex())
        return is_real and self.delay == len(self.rx_filter) - 1 and kernels.usable(self.leakage)

    def fused(self, symbols: Tensor, phasor: Tensor, noise: Tensor, noise_variance: Tensor) -> Tensor:
        tx, rx, scale = self.tx_filter, self.rx_filter, (noise_variance / 2).sqrt()
        return filter_rotate_filter(symbols, tx.taps, rx.taps, tx.samples_per_symbol, phasor, noise, scale)
