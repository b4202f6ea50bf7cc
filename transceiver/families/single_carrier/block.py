"""The single carrier's two filters."""

from torch import Tensor, nn

from transceiver import kernels
from transceiver.kernels.polyphase_link import filter_rotate_filter
from transceiver.measure.spectrum import aclr_db, leakage_matrix
from transceiver.parts import LinkInfo
from transceiver.signal.fir_filter import Filter, pulse_at


class PulseShaper(nn.Module):
    """A symbol is sampled `delay` samples after it is sent."""

    leakage: Tensor  # of the transmit filter, as `leakage_matrix` gives it

    def __init__(self, link: LinkInfo, tx_filter: Filter, rx_filter: Filter, delay: int) -> None:
        super().__init__()
        self.tx_filter, self.rx_filter, self.delay = tx_filter, rx_filter, delay
        leakage = leakage_matrix(len(tx_filter), 1 + link.excess_bandwidth, link.samples_per_symbol)
        self.register_buffer("leakage", leakage, persistent=False)

    def modulate(self, symbols: Tensor, samples: int) -> Tensor:
        """Symbols [block, symbol] to the first `samples` of their signal [block, sample]."""
        return self.tx_filter.interpolate(symbols, samples)

    def demodulate(self, signal: Tensor, symbols: int) -> Tensor:
        """The reverse, but for `pulse`."""
        return self.rx_filter.decimate(signal, self.delay, symbols)

    @property
    def tail(self) -> int:
        """The samples that follow the last symbol's."""
        return len(self.tx_filter) - 1

    @property
    def peak(self) -> int:
        """The sample at which the first symbol is strongest."""
        return int(self.tx_filter.taps.abs().argmax())

    @property
    def pulse(self) -> Tensor:
        """What a symbol of 1 becomes through both filters: 1 if they are matched, else less."""
        return pulse_at(self.tx_filter.taps, self.rx_filter.taps, self.delay)

    def aclr_db(self) -> Tensor:
        """In closed form."""
        return aclr_db(self.tx_filter.taps, self.leakage)

    @property
    def can_fuse(self) -> bool:
        """Whether `fused` serves these filters."""
        is_real = not (self.tx_filter.start.is_complex() or self.rx_filter.start.is_complex())
        return is_real and self.delay == len(self.rx_filter) - 1 and kernels.usable(self.leakage)

    def fused(self, symbols: Tensor, phasor: Tensor, noise: Tensor, noise_variance: Tensor) -> Tensor:
        """Both filters with nothing but phase noise and noise between them, in one kernel."""
        tx, rx, scale = self.tx_filter, self.rx_filter, (noise_variance / 2).sqrt()
        return filter_rotate_filter(symbols, tx.taps, rx.taps, tx.samples_per_symbol, phasor, noise, scale)
