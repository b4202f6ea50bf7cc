"""Ait Aoudia and Hoydis: points and filters under PAPR and ACLR limits, on AWGN, for two users and on multipath."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from transceiver.papers import layout, shaping
from transceiver.papers.layout import Lines
from transceiver.papers.study import Claim, Estimate, Exhibit, Study, papr_db
from transceiver.plots import MeasuredWaveform, drawing
from transceiver.systems.fourier.plots import rate_region
from transceiver.waveform.file import per_user

_PAPR_LIMITS = layout.limits("PAPR", (7, 6, 5, 4))
_WEIGHTS = (0.25, 0.5, 0.75)
_CHANNELS = {"line of sight": "umi-los", "no line of sight": "umi-nlos"}

_WITHIN = (
    "Our waveforms are trained until they are within their limits on fresh samples, and the paper's only near them."
)
_CHECKED = "The paper checks its PAPR limit on 10,000 samples a step. Ours holds at 1e-4, which is not quite that."
_OFDM_ACLR = "OFDM with 166 subcarriers has an ACLR of -23.5 dB in closed form. The paper's 10 dB would need -20 dB."
_OFDM_PAPR = "OFDM has 9.6 dB at 1e-4, so any waveform that keeps to the limit of 7 dB has at least 2.6 dB less."


def _peaks(study: Study) -> Figure:
    learned = {label: shaping.learned(study, -30, papr_limit_db=db) for label, db in _PAPR_LIMITS.items()}
    return layout.peaks(learned, shaping.baselines(study, (0, 0.5, 1)))


def _points(axes: Axes, entry: MeasuredWaveform, user: int = 0) -> None:
    drawing.constellation(axes, per_user(entry.waveform, "constellation")[user])
    axes.set(xlabel="", ylabel="")


def _taps(axes: Axes, entry: MeasuredWaveform, user: int = 0) -> None:
    taps: NDArray[Any] = per_user(entry.waveform, "tx_taps")[user]
    for label, part in (("real", taps.real), ("imaginary", taps.imag)):
        drawing.pulse(axes, part, entry.row["samples_per_symbol"], label=label)
    axes.set(xlim=(-8, 8), ylabel="")


def _for_all_limits(show: Callable[[Axes, MeasuredWaveform], None], study: Study) -> Figure:
    def draw(axes: Axes, papr_limit_db: float, aclr_limit_db: float) -> None:
        show(axes, entry := shaping.learned(study, aclr_limit_db, papr_limit_db=papr_limit_db))
        layout.mark_title(axes, entry)

    return layout.matrix(_PAPR_LIMITS, dict(reversed(shaping.ACLR_LIMITS.items())), draw, height=2.8)


def _users(study: Study, weight: float = 0.5) -> MeasuredWaveform:
    return study.one(system="multiple-access", scheme="learned", weight=weight)


def _taking_turns(study: Study, weight: float) -> MeasuredWaveform:
    return study.one(system="multiple-access", scheme="orthogonal", weight=weight, roll_off=0)


def _region(study: Study) -> Figure:
    return rate_region(*([choose(study, weight) for weight in _WEIGHTS] for choose in (_users, _taking_turns)))


def _users_points(study: Study) -> Figure:
    users = {"first user": 0, "second user": 1}
    return layout.matrix({"": _users(study)}, users, _points, height=2.9)


def _users_filters(study: Study) -> Figure:
    figure, (*pulses, spectra) = drawing.panels(1, 3)
    entry = _users(study)
    for user, (axes, name) in enumerate(zip(pulses, ("first user", "second user"), strict=True)):
        _taps(axes, entry, user)
        axes.set_title(name)
        taps = per_user(entry.waveform, "tx_taps")[user]
        drawing.spectrum(spectra, taps, entry.row["samples_per_symbol"], label=name, color=f"C{user + 2}")
    spectra.set(xlim=(-1, 1), ylim=(-60, 5))
    return layout.with_legend(figure)


def _on_multipath(study: Study, channel: str, aclr_limit_db: float = -30) -> MeasuredWaveform:
    return study.one(channel=channel, scheme="learned", aclr_limit_db=aclr_limit_db)


def _ofdm(study: Study, channel: str) -> MeasuredWaveform:
    return study.one(channel=channel, scheme="ofdm")


def baseline_for(study: Study, design: MeasuredWaveform) -> MeasuredWaveform:
    """The one that the paper compares it with."""
    if "weight" in design.row:
        return _taking_turns(study, design.row["weight"])
    return shaping.baseline(study) if design.row["channel"] == "awgn" else _ofdm(study, design.row["channel"])


def _against_ofdm(name: str, draw: drawing.Draw, study: Study) -> Figure:
    figure, grid = drawing.panels(1, 2, height=3.8)
    for axes, (title, channel) in zip(grid, _CHANNELS.items(), strict=True):
        learned: Lines = {f"learned, ACLR ≤ {db} dB": _on_multipath(study, channel, db) for db in (-20, -30)}
        ofdm = _ofdm(study, channel)
        layout.curves(axes, name, draw, learned, {f"OFDM, ACLR {ofdm.row['aclr_db']:.1f} dB": ofdm})
        axes.set_title(title)
    return layout.with_legend(figure)


def _multipath_shapes(study: Study) -> Figure:
    rows = {title: _on_multipath(study, channel) for title, channel in _CHANNELS.items()}
    return layout.matrix(rows, {"points": _points, "filter": _taps}, lambda axes, entry, show: show(axes, entry), 2.9)


EXHIBITS = [
    Exhibit("Figure 4", "The rate against the ACLR.", partial(shaping.rates, key="papr_limit_db", limits=_PAPR_LIMITS)),
    Exhibit("Figure 5", "The power, at an ACLR of -30 dB.", _peaks),
    Exhibit("Figure 6", "The spectra, for a PAPR of 6 dB.", partial(shaping.spectra, papr_limit_db=6)),
    Exhibit("Figure 7", "The learned points and their labels.", partial(_for_all_limits, _points)),
    Exhibit("Figure 8", "The middle of the learned transmit filters.", partial(_for_all_limits, _taps)),
    Exhibit("Figure 10", "Two users' rates for three weights. The baselines take turns with 16QAM.", _region),
    Exhibit("Figure 11", "The two users' points, for equal weights.", _users_points),
    Exhibit("Figure 12", "Their transmit filters and spectra.", _users_filters),
    Exhibit("Figure 13", "The rate on multipath.", partial(_against_ofdm, "rate", drawing.rate)),
    Exhibit(
        "Figure 14",
        "The power of those waveforms.",
        partial(_against_ofdm, "papr_ccdf", drawing.with_axes(drawing.ccdf, ylim=(1e-6, 1))),
    ),
    Exhibit("Figure 15", "The points and the transmit filter on multipath, at an ACLR of -30 dB.", _multipath_shapes),
]


def _highest(figure: Callable[[MeasuredWaveform], Estimate], study: Study) -> Estimate:
    return max((figure(_users(study, weight)) for weight in _WEIGHTS), key=lambda one: one.value)


def _over_turns(weight: float, study: Study) -> Estimate:
    return Estimate.of(_users(study, weight), "fair_rate") - Estimate.of(_taking_turns(study, weight), "fair_rate")


def _of_multipath(title: str, channel: str) -> Iterator[Claim]:
    def less(figure: Callable[[MeasuredWaveform], Estimate], study: Study) -> Estimate:
        return figure(_ofdm(study, channel)) - figure(_on_multipath(study, channel))

    def more_rate(study: Study) -> Estimate:
        ours, theirs = (Estimate.on(one(study, channel).curves["rate"], 20) for one in (_on_multipath, _ofdm))
        return ours - theirs

    start = f"Multipath with {title}, ACLR -30 dB:"
    yield Claim(
        f"{start} less ACLR than OFDM, dB", "10", partial(less, partial(Estimate.of, column="aclr_db")), _OFDM_ACLR
    )
    yield Claim(
        f"{start} less PAPR than OFDM at 1e-4, dB", "2", partial(less, partial(papr_db, probability=1e-4)), _OFDM_PAPR
    )
    yield Claim(f"{start} more rate than OFDM at an SNR of 20 dB, bit", "0", more_rate, bound="at least")


CLAIMS = [
    Claim(
        "AWGN, PAPR 7 dB: the most by which the ACLR is lower than the baseline's, dB",
        "30",
        partial(shaping.less_leakage_db, papr_limit_db=7),
        shaping.ROUNDED,
    ),
    Claim(
        "Two users: the highest ACLR, dB", "-29.95", partial(_highest, partial(Estimate.of, column="aclr_db")), _WITHIN
    ),
    Claim(
        "Two users: the highest PAPR at 1e-3, dB",
        "5.60",
        partial(_highest, partial(papr_db, probability=1e-3)),
        _CHECKED,
    ),
    *(
        Claim(
            f"Two users, weight {weight}: more fair rate than by taking turns with 16QAM, bit",
            "0",
            partial(_over_turns, weight),
            bound="at least",
        )
        for weight in _WEIGHTS
    ),
    *(claim for title, channel in _CHANNELS.items() for claim in _of_multipath(title, channel)),
]
