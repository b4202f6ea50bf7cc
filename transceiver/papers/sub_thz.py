"""Marasinghe and others: a single carrier under phase noise at 120 and 220 GHz."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from transceiver.core.randomness import stream
from transceiver.core.units import to_db
from transceiver.impairments.oscillator.description import spectrum
from transceiver.link.link import Link
from transceiver.measure.intervals import mean_with_interval
from transceiver.measure.papr import PAPR_PROBABILITY
from transceiver.papers import layout
from transceiver.papers.layout import Lines
from transceiver.papers.study import Claim, Estimate, Exhibit, Study, Where, papr_db
from transceiver.plots import MeasuredWaveform, drawing
from transceiver.signal.rrc import rrc_taps

_CONVENTIONS: Where = {"phase_noise.sampled_at": "symbol-rate", "evaluation.errors_per": "codeword"}
_BY_BLOCKS: Where = {"evaluation.errors_per": "block"}
_LEARNED: Where = {"learn": "all", "excess_bandwidth": 0.3, "aclr_limit_db": -45, "papr_limit_db": 6.5}
_PLAIN: Where = {"learn": "none", "excess_bandwidth": 0.3, "peak_reduction.method": "none"}
_ANALYTIC, _POINTS = {120: "pnd-lpn", 220: "pnd-hsnr"}, {120: "apsk", 220: "qam"}  # of its baselines
_EBN0_DB = {120: (8, 13), 220: (9, 18)}
_LIMITS = layout.limits("PAPR", (5.5, 6, 6.5))
_FLOOR_HZ, _BANDWIDTH_HZ = 1e9, 3.93e9
_BATCHES, _BLOCKS = 16, 16  # on which the residual variance is measured

# For the baseline and each demapper: the BLER, the spectral efficiency, and its gain.
_TABLES = {
    120: ("IV", 10.6, ["0.256 2.41", "0.106 2.87 0.46", "0.0742 2.95 0.54", "0.0272 3.13 0.72"]),
    220: ("V", 13, ["0.340 2.08", "0.253 2.34 0.32", "0.0387 2.99 0.91", "0.00160 3.21 1.12"]),
}

_AS_PRINTED = (
    "As it is printed, PND-LPN is too sure of itself, and at 120 GHz does worse than the AOD, where the paper finds it "
    "better. With calibrated LLRs and the true phase noise, as in the experiment named paper, the order is the paper's."
)
_BELOW_LIMIT = (
    "The paper's limit is on every sample, and it says that its waveforms are well below that at 1e-5. Our limit is at "
    "1e-5, and so leaves less room."
)
_STEEP = (
    "The BLER falls steeply, so a slightly better waveform has a far lower one, and its spectral efficiency follows. "
    "The paper also does not give its code's length, or say how it counts errors."
)
_MILDER = (
    "The NND gains on the AOD by following the phase noise. It gains 0.1 dB under the milder noise of these figures, "
    "and about 0.25 dB under the true noise of the experiment named paper, where the paper has 0.3 dB."
)
_BINS = (
    "Ours is the closed form of its equations 27 to 29. A sum over the bins of an FFT gives anything from -49 to "
    "-57 dB for this filter, by the FFT's length."
)


def _learned(study: Study, ghz: int, demapper: str, *where: Where, **more: float | str | None) -> MeasuredWaveform:
    return study.one(_CONVENTIONS, _LEARNED, *where, carrier_ghz=ghz, demapper=demapper, **more)


def _baseline(study: Study, ghz: int, *where: Where, **more: float | str) -> MeasuredWaveform:
    usual: Where = {"constellation": _POINTS[ghz], "demapper": _ANALYTIC[ghz]}
    return study.one(_CONVENTIONS, _PLAIN, usual, *where, carrier_ghz=ghz, **more)


def baseline_for(study: Study, design: MeasuredWaveform) -> MeasuredWaveform:
    """The one that the paper compares it with."""
    return _baseline(study, design.row["carrier_ghz"], {key: design.row[key] for key in _CONVENTIONS})


def _demappers(ghz: int) -> tuple[str, str, str]:
    return "aod", _ANALYTIC[ghz], "nnd"


def _named(entry: MeasuredWaveform) -> str:
    return f"{entry.row['constellation']} + {entry.row['demapper']}".upper()


def _oscillators(_: Study) -> Figure:
    def draw(axes: Axes) -> None:
        offset_hz = np.geomspace(1e4, 1e10, 400)
        for name, label, carriers in (
            ("lmx2595", "LMX2595", (20, 120, 220)),
            ("tr38803-ue1", "UE model 1", (120, 220)),
        ):
            for ghz in carriers:
                level_db = 10 * np.log10(spectrum(name)(offset_hz, ghz * 1e9))
                drawing.phase_noise(axes, offset_hz, level_db, label=f"{label} at {ghz} GHz")

    return layout.single(draw)


def _peaks(study: Study) -> Figure:
    limits: dict[str, float | None] = {**_LIMITS, "no PAPR limit": None}
    standard = {
        f"{points.upper()}, β = {beta}": _baseline(study, 120, constellation=points, excess_bandwidth=beta)
        for points in ("apsk", "qam")
        for beta in (0.25, 0.3, 0.4)
    }
    return layout.peaks({name: _learned(study, 120, "nnd", papr_limit_db=db) for name, db in limits.items()}, standard)


def _constellations(study: Study) -> Figure:
    def draw(axes: Axes, kind: int, column: tuple[int, float]) -> None:
        entry = _learned(study, column[0], _demappers(column[0])[kind], papr_limit_db=column[1])
        drawing.constellation(axes, entry.waveform.arrays()["constellation"], labelled=False)
        layout.mark_title(axes, entry)

    columns = {f"{ghz} GHz, {db:g} dB": (ghz, db) for ghz in (120, 220) for db in _LIMITS.values()}
    return layout.matrix({"AOD": 0, "PND": 1, "NND": 2}, columns, draw)


def _filters(study: Study) -> Figure:
    figure, grid = drawing.panels(1, 3)
    entry = _learned(study, 120, "nnd", papr_limit_db=5.5)
    arrays, m = entry.waveform.arrays(), entry.row["samples_per_symbol"]
    rrc = rrc_taps(0.3, entry.row["filter_span"], m)
    for label, pair, line in (("learned", (arrays["tx_taps"], arrays["rx_taps"]), "-"), ("RRC", (rrc, rrc), "--")):
        for axes, taps in zip(grid, (*pair, np.convolve(*pair)), strict=True):
            drawing.pulse(axes, taps, m, label=label, linestyle=line)
    for axes, title in zip(grid, ("(a) Transmit", "(b) Receive", "(c) Together"), strict=True):
        axes.set(title=title, xlim=(-8, 8))
    return layout.with_legend(figure)


def _spectra(study: Study) -> Figure:
    learned = {
        f"β = {beta}, ACLR ≤ {db} dB": _learned(
            study, 120, "nnd", papr_limit_db=5.5, excess_bandwidth=beta, aclr_limit_db=db
        )
        for beta in (0.25, 0.3)
        for db in (-45, -55)
    }

    def draw(axes: Axes) -> None:
        for entry, style in layout.styled(learned, {"RRC, β = 0.3": _baseline(study, 120)}):
            drawing.spectrum(axes, entry.waveform.arrays()["tx_taps"], entry.row["samples_per_symbol"], **style)
        axes.set(xlim=(0, 1.2), ylim=(-80, 5))

    return layout.single(draw)


def _rates(columns: dict[str, tuple[int, Lines, Lines]]) -> Figure:
    """A column has its carrier, and its learned and standard waveforms."""
    figure, grid = drawing.panels(2, len(columns))
    for (title, (ghz, *lines)), above, below in zip(columns.items(), grid, grid[len(columns) :], strict=False):
        layout.curves(above, "bler", partial(drawing.against_target, name="BLER", target=0.01), *lines)
        layout.curves(below, "se", drawing.spectral_efficiency, *lines)
        for axes in (above, below):
            axes.set(title=title, xlim=_EBN0_DB[ghz])
    return layout.with_legend(figure)


def _baseline_rates(study: Study) -> Figure:
    def lines(ghz: int) -> Lines:
        pairs = ((points, demapper) for points in ("apsk", "qam") for demapper in ("aod", "pnd-lpn", "pnd-hsnr"))
        entries = (_baseline(study, ghz, constellation=points, demapper=demapper) for points, demapper in pairs)
        return {_named(entry): entry for entry in entries}

    return _rates({f"{ghz} GHz": (ghz, lines(ghz), {}) for ghz in (120, 220)})


def _against_baseline(study: Study, ghz: int, **more: float) -> tuple[int, Lines, Lines]:
    entries = (_learned(study, ghz, demapper, **more) for demapper in _demappers(ghz))
    learned = dict(zip(("learned, AOD", "learned, PND", "learned, NND"), entries, strict=True))
    return ghz, learned, {"the paper's baseline": _baseline(study, ghz)}


def _learned_rates(ghz: int, study: Study) -> Figure:
    return _rates({title: _against_baseline(study, ghz, papr_limit_db=db) for title, db in _LIMITS.items()})


def _narrow_rates(study: Study) -> Figure:
    return _rates({f"{ghz} GHz": _against_baseline(study, ghz, excess_bandwidth=0.25) for ghz in (120, 220)})


def _points_only(study: Study) -> MeasuredWaveform:
    return _learned(study, 120, "aod", learn="constellation")


def _against_points_only(study: Study) -> Figure:
    learned = {"points alone, AOD": _points_only(study), **_against_baseline(study, 120)[1]}
    learned["learned, NND, 6 dB"] = _learned(study, 120, "nnd", papr_limit_db=6)
    standard = {_named(one): one for one in (_baseline(study, 120, demapper="aod"), _baseline(study, 120))}
    figure, (errors, peaks) = drawing.panels(1, 2, height=3.8)
    layout.curves(errors, "bler", partial(drawing.against_target, name="BLER", target=0.01), learned, standard)
    layout.curves(peaks, "papr_ccdf", drawing.ccdf, learned, standard)
    errors.set_xlim(_EBN0_DB[120])
    peaks.set_ylim(1e-6, 1)
    return layout.with_legend(figure)


def _of_table(ghz: int, row: int, study: Study, counting: Where = _BY_BLOCKS) -> list[Estimate]:
    """The BLER, the spectral efficiency and its gain. Row 0 is the baseline's."""
    entry = _learned(study, ghz, _demappers(ghz)[row - 1], counting) if row else _baseline(study, ghz, counting)
    bler, se = (Estimate.on(entry.curves[name], _TABLES[ghz][1]) for name in ("bler", "se"))
    return [bler, se, se - _of_table(ghz, 0, study, counting)[1]] if row else [bler, se]


def _schemes(ghz: int) -> list[str]:
    return [f"{_POINTS[ghz]} + {_ANALYTIC[ghz]}".upper(), *(f"learned, {one.upper()}" for one in _demappers(ghz))]


def _with_interval(found: Estimate) -> str:
    return f"{found.value:.3g} ({found.low:.3g} to {found.high:.3g})"


def _table(ghz: int, study: Study) -> list[list[str]]:
    lines = [["scheme", "BLER", "published BLER", "SE", "published SE", "SE gain", "published gain", "codewords' BLER"]]
    for row, (scheme, published) in enumerate(zip(_schemes(ghz), _TABLES[ghz][2], strict=True)):
        ours = map(_with_interval, _of_table(ghz, row, study))
        cells = [text for pair in zip(ours, published.split(), strict=True) for text in pair]
        lines.append([scheme, *cells, *[""] * (6 - len(cells)), _with_interval(_of_table(ghz, row, study, {})[0])])
    return lines


EXHIBITS = [
    Exhibit("Figure 2", "The oscillators' phase noise.", _oscillators),
    Exhibit("Figure 4", "The power of waveforms learned with the NND at 120 GHz, and of RRC filters.", _peaks),
    Exhibit("Figure 5", "The learned points, by demapper, carrier and PAPR limit.", _constellations),
    Exhibit("Figure 6", "The filters for a PAPR of 5.5 dB, with the NND at 120 GHz.", _filters),
    Exhibit("Figure 7", "The transmit filters' spectra, for a PAPR of 5.5 dB.", _spectra),
    Exhibit("Figure 8", "The standard waveforms under each analytic demapper.", _baseline_rates),
    Exhibit("Figure 9", "Learned waveforms at 120 GHz, against APSK + PND-LPN.", partial(_learned_rates, 120)),
    Exhibit("Table IV", "120 GHz at an Eb/N0 of 10.6 dB, with errors counted by blocks.", partial(_table, 120)),
    Exhibit("Figure 10", "Learned waveforms at 220 GHz, against QAM + PND-HSNR.", partial(_learned_rates, 220)),
    Exhibit("Table V", "220 GHz at an Eb/N0 of 13 dB, with errors counted by blocks.", partial(_table, 220)),
    Exhibit("Figure 11", "Waveforms learned for β = 0.25, against the baselines with β = 0.3.", _narrow_rates),
    Exhibit("Figure 12", "Learning the points alone, and with the filters, at 120 GHz.", _against_points_only),
]

Chooser = Callable[[Study], MeasuredWaveform]


def _gain_db(rival: Chooser, ghz: int, demapper: str, limit_db: float, study: Study) -> Estimate:
    ours = _learned(study, ghz, demapper, papr_limit_db=limit_db)
    return Estimate.of(rival(study), "required_ebn0_db") - Estimate.of(ours, "required_ebn0_db")


def _reduction_db(ghz: int, limit_db: float, study: Study) -> Estimate:
    ours = _learned(study, ghz, "nnd", papr_limit_db=limit_db)
    return papr_db(_baseline(study, ghz), PAPR_PROBABILITY) - papr_db(ours, PAPR_PROBABILITY)


@torch.no_grad()
def _residual_variance(ghz: int, study: Study) -> Estimate:
    entry, rng = _baseline(study, ghz), stream(0, "evaluation", "cpu")
    link = Link.of(entry.waveform, entry.settings())
    return Estimate(*mean_with_interval(torch.tensor([link.residual_variance(_BLOCKS, rng) for _ in range(_BATCHES)])))


def _floor(ghz: int) -> float:
    return float(spectrum("tr38803-ue1")(np.array([_FLOOR_HZ]), ghz * 1e9)[0])


def _of_noise(ghz: int, floor_db: str, white: str, residual: str) -> list[Claim]:
    return [
        Claim(f"{ghz} GHz: the receiver's floor, dBc/Hz", floor_db, lambda _: Estimate.exactly(to_db(_floor(ghz)))),
        Claim(
            f"{ghz} GHz: that floor's variance",
            white,
            lambda _: Estimate.exactly(_floor(ghz) * _BANDWIDTH_HZ),
            "The paper's value is that of its rounded floor.",
        ),
        Claim(f"{ghz} GHz: the variance left after the pilots", residual, partial(_residual_variance, ghz)),
    ]


def _of_cell(ghz: int, row: int, column: int, study: Study) -> Estimate:
    return _of_table(ghz, row, study)[column]


def _of_tables() -> Iterator[Claim]:
    for ghz, (number, _, rows) in _TABLES.items():
        for row, (scheme, published) in enumerate(zip(_schemes(ghz), rows, strict=True)):
            for column, (name, value) in enumerate(zip(("BLER", "SE", "SE gain"), published.split(), strict=False)):
                cause = _AS_PRINTED if "LPN" in scheme else _STEEP
                yield Claim(f"Table {number}, {scheme}: {name}", value, partial(_of_cell, ghz, row, column), cause)


def _gain(
    ghz: int, demapper: str, limit_db: float, published: str, over_points: bool = False, cause: str = ""
) -> Claim:
    rival = _points_only if over_points else partial(_baseline, ghz=ghz)
    text = f"{ghz} GHz, {demapper.upper()}, PAPR {limit_db:g} dB: gain at 1 % BLER"
    text += " over learning the points alone" * over_points
    return Claim(f"{text}, dB", published, partial(_gain_db, rival, ghz, demapper, limit_db), cause)


CLAIMS = [
    _gain(220, "nnd", 6.5, "2.5"),
    _gain(220, "pnd-hsnr", 6.5, "1.5"),
    _gain(120, "nnd", 6, "0.35", cause=_AS_PRINTED),
    _gain(120, "aod", 6.5, "0.2", over_points=True),
    _gain(120, "pnd-lpn", 6.5, "0.3", over_points=True, cause=_AS_PRINTED),
    _gain(120, "nnd", 6.5, "0.5", over_points=True, cause=_MILDER),
    _gain(120, "nnd", 6, "0.3", over_points=True),
    *(
        Claim(
            f"{ghz} GHz, NND, PAPR {db:g} dB: less PAPR than the baseline, dB",
            less,
            partial(_reduction_db, ghz, db),
            _BELOW_LIMIT,
        )
        for ghz, db, less in ((120, 5.5, "1.2"), (120, 6, "0.8"), (120, 6.5, "0.3"), (220, 6.5, "0.5"))
    ),
    Claim(
        "APSK with RRC, β = 0.4: PAPR, dB",
        "5.9",
        lambda study: papr_db(_baseline(study, 120, excess_bandwidth=0.4), PAPR_PROBABILITY),
    ),
    Claim("RRC, β = 0.3: ACLR, dB", "-53.52", lambda study: Estimate.of(_baseline(study, 120), "aclr_db"), _BINS),
    *_of_noise(120, "-120", "3.9e-3", "3.2e-3"),
    *_of_noise(220, "-115", "1.24e-2", "1.08e-2"),
    *_of_tables(),
]
