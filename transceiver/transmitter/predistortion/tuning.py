"""The predistorter while it is fitted and trained."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from transceiver.parts import LinkInfo
from transceiver.transmitter.predistortion import Predistortion
from transceiver.transmitter.predistortion.block import Predistorter

_DAMPING = 1e-5  # directions whose signal is weaker than this, over the strongest, take shorter steps
_LEAKAGE_WEIGHT = 30.0  # of an error outside the band, as the equaliser mends much of that inside
_FIT_STEPS = 25

Amplify = Callable[[Tensor], Tensor]


class TunedPredistorter(Predistorter):
    """The terms of a polynomial are nearly alike, so it learns in a basis in which they are uncorrelated.

    A weight of 0.01 then adds 1 % to the signal, whichever it is.
    """

    basis: Tensor  # [power · lag, weight]

    def __init__(self, part: Predistortion, link: LinkInfo) -> None:
        super().__init__(link, part.order, part.memory)
        self.part, count = part, self.coefficients[..., 0].numel()
        self.weights = nn.Parameter(torch.zeros(count, 2))
        self.register_buffer("basis", torch.zeros(count, count))

    def values(self) -> Tensor:
        return self.coefficients + (self.basis @ self.weights).view_as(self.coefficients)

    def fit(self, signal: Tensor, backoff_db: Tensor, amplify: Amplify) -> None:
        """Makes what `amplify` gives for a signal [1, sample] as like that signal as it can be, but for a gain."""
        with torch.no_grad():
            peak_db = 10 * torch.log10(signal.abs().max() ** 2 * self.link.samples_per_symbol)
            self.reach_db.copy_((backoff_db - peak_db).relu())
            self.basis.copy_(self._whitening(signal, backoff_db))
            self.coefficients.zero_(), self.weights.zero_()
        wanted = torch.fft.fft(signal[0])
        cycles = torch.fft.fftfreq(len(wanted), 1 / self.link.samples_per_symbol, device=signal.device)
        emphasis = torch.where(cycles.abs() > (1 + self.link.excess_bandwidth) / 2, _LEAKAGE_WEIGHT, 1.0)
        optimizer = torch.optim.LBFGS([self.weights], max_iter=_FIT_STEPS, line_search_fn="strong_wolfe")

        def error() -> Tensor:
            found = torch.fft.fft(amplify(self(signal, backoff_db))[0])
            missed = found * (torch.vdot(wanted, wanted) / torch.vdot(wanted, found)) - wanted
            loss = (emphasis @ torch.view_as_real(missed).square().sum(1) / torch.vdot(wanted, wanted).real).log()
            [self.weights.grad] = torch.autograd.grad(loss, self.weights)
            return loss.detach()

        optimizer.step(error)  # type: ignore[no-untyped-call]
        with torch.no_grad():
            self.coefficients.copy_(self.values())
            self.weights.zero_()
        self.weights.grad = None

    def finished(self, backoff_db: Tensor) -> Predistorter:
        """The same circuit, with nothing but its values."""
        predistorter = self.part.build(self.link).to(self.basis.device)
        predistorter.coefficients, predistorter.reach_db = self.values().detach(), self.reach_db.clone()
        predistorter.backoff_db = backoff_db.detach().clone()
        return predistorter

    def _whitening(self, signal: Tensor, backoff_db: Tensor) -> Tensor:
        terms = self.terms(signal, backoff_db)[0]
        lagged = torch.stack([terms.roll(lag, 1) for lag in range(-self.memory, self.memory + 1)], 1).flatten(0, 1)
        rows = torch.view_as_real(lagged).flatten(1).double()
        powers, directions = torch.linalg.eigh(rows @ rows.T / rows[self.memory].square().sum())
        basis: Tensor = directions * (powers.relu() + _DAMPING).rsqrt()
        return basis
