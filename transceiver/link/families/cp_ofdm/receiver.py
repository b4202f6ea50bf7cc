"""CP-OFDM's receiver. It removes the phase noise in time, and then divides each subcarrier by its own gain."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from transceiver.link.families.cp_ofdm.feedback import SubcarrierFeedback
from transceiver.link.receiver import Receiver
from transceiver.link.settings import SingleCarrierSettings
from transceiver.link.transmitter import Transmitter
from transceiver.receiver.demappers.block import Received
from transceiver.receiver.demappers.circular import soft_symbols
from transceiver.receiver.equaliser import Estimate, without_mixing
from transceiver.receiver.phase_tracking import NeighbourSum
from transceiver.receiver.pilot_check import WRONG_SAMPLES
from transceiver.signal.operations import TURN, fft_cost, neighbour_sum_cost
from transceiver.signal.power import power_of

_LEAST_POWER, _LEAST_VARIANCE, _RIDGE = 1e-8, 1e-6, 1e-6
_LEAST_INFORMATION = 0.05  # as a share of what known symbols would tell of the phase
_NOISIER = 1.3  # than it is, as few pilots may find a block
_FOR_EACH_POINT = 6  # multiplications in a pass


class _Channel(NamedTuple):
    """What is known of it, for all blocks or for each."""

    response: Tensor  # [block, subcarrier]
    mixing: Tensor | None  # [block, 2] the transmitter's image and carrier
    pilots: Tensor  # [block, pilot] as they should arrive


class _Divided(NamedTuple):
    """Each [block, subcarrier]."""

    symbols: Tensor
    response: Tensor  # that they were divided by
    variance: Tensor


class SubcarrierReceiver(Receiver):
    """The noise's variance comes from each block's PTRS, so it includes interference and distortion."""

    estimates_noise, feedback = True, SubcarrierFeedback
    neighbours_of_pilots: Tensor  # [pilot, tap] their subcarriers
    waves: Tensor  # [tap, symbol] what each tap multiplies the signal by

    def __init__(self, settings: SingleCarrierSettings, sender: Transmitter) -> None:
        super().__init__(settings, sender)
        count, taps = self.frame.symbols, settings.cp_ofdm.taps(self.frame.symbols)
        shifts = torch.arange(taps) - taps // 2
        self.register_buffer("neighbours_of_pilots", (self.frame.ptrs_index - shifts) % count, persistent=False)
        waves = torch.exp(2j * torch.pi * shifts[:, None] * torch.arange(count) / count)
        self.register_buffer("waves", waves, persistent=False)
        self.passes = settings.tracker.passes * (settings.phase_tracking == "decision-directed")
        self.window_symbols = settings.tracker.window
        self.neighbours = NeighbourSum(count, self.window_symbols)

    def detect(self, blocks: Tensor, estimate: Estimate | None, noise_variance: Tensor) -> Received:
        frame, modulator = self.frame, self.modulator
        subcarriers = frame.strip_prefix(blocks)
        signal, response, mixing = modulator.in_time(subcarriers), torch.ones_like(subcarriers[:1]), None
        if estimate:
            signal, mixing = without_mixing(signal, estimate.mixing[..., 2:]), estimate.mixing[..., :2]
            subcarriers, response = modulator.from_time(signal), torch.fft.fftshift(torch.fft.fft(estimate.taps), -1)
        pilots = self._mixed(frame.strip_prefix(frame.assemble(torch.zeros_like(frame.data(response[:1])))), mixing)
        channel = _Channel(response, mixing, (response * pilots)[:, frame.ptrs_index[:, 0]])
        with torch.no_grad():  # at its best, the phase changes no loss to first order
            phase, fitted = self._pilots_phase(subcarriers, channel), len(self.waves)
            for _ in range(self.passes):
                turned = _turned_back(signal, phase)
                phase, fitted = self._refined(phase, turned, self._divided(turned, channel, fitted), mixing), 1
        symbols, _, variance = self._divided(_turned_back(signal, phase), channel, fitted)
        return self.with_variance(
            Received(frame.data(symbols), symbols[:, :0], noise_variance, symbols), frame.data(variance)
        )

    def misfit(self, received: Received, noise_variance: float) -> str | None:
        return None if received.noise_variance.median() <= _NOISIER * noise_variance else WRONG_SAMPLES

    def exported(self) -> dict[str, Any]:
        tracker = {"tracker_passes": self.passes, "tracker_window": self.window_symbols}
        return super().exported() | tracker | {"ici_taps": len(self.waves)}

    def multiplications(self) -> dict[str, float]:
        frame, taps = self.frame, len(self.waves)
        transform, pilots = fft_cost(frame.symbols) / frame.symbols, len(frame.ptrs) / frame.symbols
        divided = transform + 12 + 12 * pilots
        counts = {"ptrs_tracker": 4 * pilots * taps * (taps + 1) + 2 * transform + 1 + TURN + divided}
        if self.passes:
            smoothing = neighbour_sum_cost(self.window_symbols, frame.symbols) + 4
            one_pass = _FOR_EACH_POINT * len(self.constellation.points) + 8 + transform + smoothing + TURN + divided
            counts["decision_directed_tracker"] = self.passes * one_pass
        if self.estimator:
            counts["equaliser"] = (
                self.estimator_multiplications() + transform + (1 + 2 * self.passes) * (2 * transform + 6) + 6
            )
        return counts

    def _mixed(self, symbols: Tensor, mixing: Tensor | None) -> Tensor:
        """As the transmitter's mixer sends them. Its carrier falls on one subcarrier, which may be a pilot's."""
        if mixing is None:
            return symbols
        signal, (image, carrier) = self.modulator.in_time(symbols), mixing.chunk(2, -1)
        return self.modulator.from_time(signal + image * signal.conj() + carrier)

    def _pilots_phase(self, subcarriers: Tensor, channel: _Channel) -> Tensor:
        """The phase [block, symbol] that is undone by the filter across subcarriers which best restores the pilots."""
        around = subcarriers[:, self.neighbours_of_pilots]
        gram = around.mH @ around
        ridge = (_RIDGE * gram[:, :1, :1].real + _LEAST_POWER) * torch.eye(len(self.waves), device=gram.device)
        taps = torch.linalg.solve_ex(gram + ridge, around.mH @ channel.pilots[..., None]).result
        planes = torch.view_as_real(taps[..., 0] @ self.waves).permute(2, 0, 1).contiguous()
        # Against the common phase, so that it has no jump of a whole turn.
        common = taps[:, len(self.waves) // 2].sgn()
        x, y = planes[0] * common.real + planes[1] * common.imag, planes[1] * common.real - planes[0] * common.imag
        phase: Tensor = -common.angle() - torch.atan2(y, x)
        return phase

    def _divided(self, signal: Tensor, channel: _Channel, fitted: int) -> _Divided:
        """The pilots also give the block's gain. So many real values of the phase have been `fitted` to them."""
        subcarriers = self.modulator.from_time(signal)
        received, expected = subcarriers[:, self.frame.ptrs_index[:, 0]], channel.pilots
        energy = power_of(expected).sum(1, keepdim=True).clamp(min=_LEAST_POWER)
        gain = (received * expected.conj()).real.sum(1, keepdim=True) / energy
        freedom = received.shape[1] - (fitted + 1) / 2
        noise = power_of(received - gain * expected).sum(1, keepdim=True).detach() / freedom
        response = gain * channel.response
        power = power_of(response).clamp(min=_LEAST_POWER)
        symbols = subcarriers * (response.conj() / power)
        if channel.mixing is not None:
            symbols = self.modulator.from_time(without_mixing(self.modulator.in_time(symbols), channel.mixing))
        return _Divided(symbols, response, (noise.clamp(min=_LEAST_POWER) / power.detach()).clamp(min=_LEAST_VARIANCE))

    def _refined(self, phase: Tensor, turned: Tensor, divided: _Divided, mixing: Tensor | None) -> Tensor:
        """A step of Newton's method, from the soft decisions. They hide much of the error, and so tell less."""
        symbols, response, variance = divided
        decided = soft_symbols(symbols, variance, self.constellation)
        decided[:, self.frame.ptrs_index] = self.frame.ptrs
        power = power_of(response)
        information = (power * power_of(symbols - decided) / variance).mean(1, keepdim=True)
        information = torch.maximum(information, _LEAST_INFORMATION * power.mean(1, keepdim=True))
        expected = self.modulator.in_time(response * self._mixed(decided, mixing))
        evidence = phase + (turned * expected.conj()).imag / information
        refined: Tensor = self.neighbours(evidence) / self.neighbours(torch.ones_like(evidence[:1]))
        return refined


def _turned_back(signal: Tensor, phase: Tensor) -> Tensor:
    return signal * torch.complex(phase.cos(), -phase.sin())
