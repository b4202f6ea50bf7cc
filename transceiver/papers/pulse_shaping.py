"""Ait Aoudia and Hoydis: points and filters on AWGN, under limits on the ACLR and the envelope's variance."""

from functools import partial

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from transceiver.core.randomness import stream
from transceiver.papers import layout, shaping
from transceiver.papers.study import Claim, Exhibit, Study, papr_db
from transceiver.plots import MeasuredWaveform, drawing
from transceiver.systems.fourier.link import Link

_KEY = "envelope_variance_limit"
_VARIANCES = {f"variance ≤ {variance}": variance for variance in (0.3, 0.35, 0.4, 0.5)}
_SAMPLES = 16_000
_PROBABILITY = 1e-5
_UNSTATED = (
    "The paper does not say what share of the samples may exceed its PAPR, and we take 1e-5. The baseline, which has "
    "nothing to learn, has the published value at about 2e-5."
)


def baseline_for(study: Study, _: MeasuredWaveform) -> MeasuredWaveform:
    """The one that the paper compares a design with, which leaks least."""
    return shaping.baseline(study)


def _dispersion(study: Study) -> Figure:
    learned = {label: shaping.learned(study, -30, **{_KEY: variance}) for label, variance in _VARIANCES.items()}
    draw = drawing.with_axes(drawing.ccdf, xlabel="Normalised power dispersion (dB)", ylim=(1e-5, 1))
    standard = shaping.baselines(study, (0, 0.5, 1))
    return layout.single(lambda axes: layout.curves(axes, "dispersion_ccdf", draw, learned, standard))


@torch.no_grad()
def _signals(study: Study) -> Figure:
    def draw(axes: Axes, _: None, variance: float) -> None:
        entry = shaping.learned(study, -30, **{_KEY: variance})
        link = Link.of(entry.waveform, entry.settings())
        signal = link.steady_signal(0, _SAMPLES, stream(0, "start", "cpu")).flatten()
        dots = (signal / signal.abs().square().mean().sqrt()).numpy()
        axes.plot(dots.real, dots.imag, ".", markersize=1, alpha=0.4, rasterized=True)
        axes.set(xlim=(-2.3, 2.3), ylim=(-2.3, 2.3), aspect="equal")
        layout.mark_title(axes, entry)

    return layout.matrix({"": None}, _VARIANCES, draw, height=2.9)


EXHIBITS = [
    Exhibit("Figure 3a", "The rate against the ACLR.", partial(shaping.rates, key=_KEY, limits=_VARIANCES)),
    Exhibit("Figure 3b", "How far the power strays from its mean, at an ACLR of -30 dB.", _dispersion),
    Exhibit("Figure 4a", "The spectra for a variance of 0.5.", partial(shaping.spectra, envelope_variance_limit=0.5)),
    Exhibit("Figure 4b", "Samples of the transmitted signal, at an ACLR of -30 dB.", _signals),
]

CLAIMS = [
    Claim(
        "Variance 0.5: the most by which the ACLR is lower than the baseline's, dB",
        "30",
        partial(shaping.less_leakage_db, envelope_variance_limit=0.5),
        shaping.ROUNDED,
    ),
    Claim("RRC, β = 0: PAPR, dB", "7.53", lambda study: papr_db(shaping.baseline(study), _PROBABILITY), _UNSTATED),
    Claim(
        "Variance 0.4, ACLR -30 dB: PAPR, dB",
        "6.45",
        lambda study: papr_db(shaping.learned(study, -30, envelope_variance_limit=0.4), _PROBABILITY),
        _UNSTATED,
    ),
    Claim(
        "Variance 0.4, ACLR -30 dB: more rate than RRC with β = 0, bit",
        "0",
        partial(shaping.more_rate, aclr_limit_db=-30, envelope_variance_limit=0.4),
        bound="at least",
    ),
]
