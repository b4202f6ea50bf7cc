"""What the two papers of Ait Aoudia and Hoydis have in common on AWGN."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from transceiver.papers import layout
from transceiver.papers.layout import Lines
from transceiver.papers.study import Estimate, Study, Where
from transceiver.plots import MeasuredWaveform, drawing

ACLR_LIMITS = layout.limits("ACLR", (-20, -30, -40, -50))
ON_AWGN: Where = {"system": "fourier", "channel": "awgn"}

ROUNDED = "The lowest limit is -50 dB and the baseline's ACLR is -21.5 dB in closed form, so the paper has rounded."

_ROLL_OFFS = (0, 0.25, 0.5, 0.75, 1)


def learned(study: Study, aclr_limit_db: float, **limit: float) -> MeasuredWaveform:
    """The design for these limits."""
    return study.one(ON_AWGN, scheme="learned", aclr_limit_db=aclr_limit_db, **limit)


def baseline(study: Study, roll_off: float = 0) -> MeasuredWaveform:
    """16QAM with a windowed RRC, whose receiver ignores the interference between symbols."""
    return study.one(ON_AWGN, {"receiver.passes": 0}, scheme="rrc", roll_off=roll_off)


def baselines(study: Study, roll_offs: Sequence[float] = _ROLL_OFFS) -> Lines:
    """By their labels."""
    return {f"RRC, β = {roll_off:g}": baseline(study, roll_off) for roll_off in roll_offs}


def rates(study: Study, key: str, limits: Mapping[str, float]) -> Figure:
    """The rate against the ACLR, with a line for each of these values of the other limit."""

    def line(axes: Axes, entries: Sequence[MeasuredWaveform], label: str, **style: object) -> None:
        found = [Estimate.of(entry, "rate") for entry in entries]
        x, halves = [entry.row["aclr_db"] for entry in entries], [one.high - one.value for one in found]
        label += " *" * (not all(entry.row["feasible"] for entry in entries))
        drawing.with_bars(axes, x, [one.value for one in found], halves, label=label, **style)

    def draw(axes: Axes) -> None:
        for label, limit in limits.items():
            designs = [learned(study, db, **{key: limit}) for db in ACLR_LIMITS.values()]
            line(axes, designs, label, linestyle="-", marker="o")
        line(axes, list(baselines(study).values()), "RRC, β from 0 to 1", linestyle="--", marker="x", color="black")
        axes.set(xlabel="ACLR (dB)", ylabel="Rate (bit per channel use)")

    return layout.single(draw)


def spectra(study: Study, **limit: float) -> Figure:
    """The transmit filter for each ACLR limit."""
    designs = {label: learned(study, db, **limit) for label, db in ACLR_LIMITS.items()}

    def draw(axes: Axes) -> None:
        for entry, style in layout.styled(designs, baselines(study, [0])):
            drawing.spectrum(axes, entry.waveform.arrays()["tx_taps"], entry.row["samples_per_symbol"], **style)
        axes.vlines([-0.5, 0.5], -100, 5, color="0.5", linewidth=0.6)
        axes.set(xlim=(-1.2, 1.2), ylim=(-100, 5))

    return layout.single(draw)


def less_leakage_db(study: Study, **limit: float) -> Estimate:
    """Of the design with the lowest ACLR, against the baseline with the lowest."""
    return Estimate.of(baseline(study), "aclr_db") - Estimate.of(learned(study, -50, **limit), "aclr_db")


def more_rate(study: Study, aclr_limit_db: float, **limit: float) -> Estimate:
    """Than that baseline has."""
    return Estimate.of(learned(study, aclr_limit_db, **limit), "rate") - Estimate.of(baseline(study), "rate")
