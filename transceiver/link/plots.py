"""The link's figures: of one waveform, and comparisons for a report."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from transceiver.core.randomness import stream
from transceiver.core.results import Curve, Evaluation
from transceiver.core.units import shown_hz
from transceiver.limits.mask.description import mask_of
from transceiver.link.emission import Beyond, analyser_of, emitted_density
from transceiver.link.family_plots import draw_filters, families, filters
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.measure.papr import PAPR_PROBABILITY
from transceiver.measure.target import Target
from transceiver.parts import TransmitterStage
from transceiver.plots import MeasuredWaveform, ReportFigure, comparisons, drawing
from transceiver.plots.comparisons import MOST_LINES, constellations, firsts, folded, grouped, short_name, shortened
from transceiver.settings.wording import differences
from transceiver.waveform.file import Waveform

_MOST_PANELS = 4
_SEGMENTS, _SEGMENT_SYMBOLS, _KAISER_BETA = 200, 256, 12
_UNREACHED_SPAN_DB = 7  # of Eb/N0 shown for a curve that never reaches its target
_BASELINE: dict[str, Any] = {"color": "black", "linestyle": "--"}


def of_waveform(waveform: Waveform, settings: SingleCarrierSettings, evaluation: Evaluation) -> dict[str, Figure]:
    """By file stem."""
    arrays, m, curves = waveform.arrays(), settings.samples_per_symbol, evaluation.curves
    figures, axes = drawing.canvases([*["filters"] * bool(waveform.filters()), "spectrum", *curves, "constellation"])
    drawing.constellation(axes["constellation"], arrays["constellation"])
    if "filters" in axes:
        draw_filters(axes["filters"], arrays, settings)
        drawing.legend(axes["filters"], "upper right")
    sent = transmitted(waveform, settings)
    drawing.spectrum(axes["spectrum"], sent, m, label="spectrum")
    drawing.leakage(axes["spectrum"], sent, m, 1 + settings.excess_bandwidth, settings.aclr_limit_db)
    drawing.ccdf(axes["papr_ccdf"], curves["papr_ccdf"])
    if settings.papr_limit_db is not None:
        drawing.papr_limit(axes["papr_ccdf"], settings.papr_limit_db, label="PAPR limit")
    target = settings.evaluation.target
    for name in curves.keys() & {"bler", "ber"}:
        rate = target.rate if name == target.name.lower() else None
        drawing.against_target(axes[name], curves[name], name.upper(), rate)
    drawing.spectral_efficiency(axes["se"], curves["se"])
    if "degradation" in curves:
        drawing.degradation(axes["degradation"], curves["degradation"])
    if settings.spectrum_mask != "none":
        figures["mask"], axes["mask"] = drawing.canvas()
        _emitted(axes["mask"], waveform, settings, evaluation.scalars.get("backoff_db"), label="emitted")
        _mask(axes["mask"], settings)
        drawing.legend(axes["mask"], "lower center")
    for stem, place in {"spectrum": "upper left", "papr_ccdf": "lower left"}.items():
        drawing.legend(axes[stem], place)
    return figures


def compare(learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform]) -> Iterator[ReportFigure]:
    """Waveforms that share their conditions, each list best first."""
    settings: SingleCarrierSettings = [*learned, *baselines][0].settings()
    yield from families(learned, baselines)
    if settings.has_amplifier:
        yield _degradations(learned, baselines)
    if learned:
        yield _learned_rates(learned, baselines)
    if baselines:
        yield _baseline_rates(baselines)
    yield from _other_rate(learned, baselines, settings.evaluation.target)
    yield _peaks(learned, baselines)
    if learned:
        yield constellations(learned)
        yield from filters(learned)
    yield _spectra(learned, baselines)
    if settings.spectrum_mask != "none":
        yield _masked(learned, baselines, settings)
    yield _oscillators(settings)


def _degradations(learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform]) -> ReportFigure:
    figure, [axes] = drawing.panels(1, 1, height=4.6, width=9)
    for entries, line in ((learned, "-"), (baselines, "--")):
        groups = grouped(
            entries, "family", "constellation", "demapper", "learn", "papr_limit_db", "contest", "peak_reduction.method"
        )
        for group in list(groups.values())[:MOST_LINES]:
            points = sorted((e.row["backoff_db"], total) for e in group if (total := e.row["total_degradation_db"]))
            curve = group[0].curves.get("degradation") or Curve([x for x, _ in points], [y for _, y in points])
            drawing.degradation(axes, curve, label=short_name(group[0]), linestyle=line)
    drawing.legend_below(figure)
    caption = "Lower is better. Too little back-off distorts the signal, and too much wastes the amplifier's power."
    return ReportFigure("Total degradation", caption, figure)


def _learned_rates(learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform]) -> ReportFigure:
    groups = grouped(learned, "excess_bandwidth", "papr_limit_db")
    columns = {}
    for (beta, limit), group in sorted(groups.items(), key=lambda item: (item[0][0], item[0][1] or np.inf)):
        columns[f"β = {beta:.4g}, " + ("no PAPR limit" if limit is None else f"PAPR ≤ {limit:g} dB")] = group
    if len(columns) > _MOST_PANELS:
        columns = {"The best": list(learned)}
    for group in columns.values():
        wanted = {entry.row.get("against") for entry in firsts(group[:MOST_LINES])}
        rivals = [entry for entry in baselines if entry.row["trial_id"] in wanted]
        group[MOST_LINES:] = rivals or [one for one in baselines if one.row["contest"] == group[0].row["contest"]][:1]
    caption = "Bands are 95 % intervals, a triangle is an upper bound, and the red line is the target."
    return ReportFigure("Error rate and spectral efficiency", caption, _rates(columns, alone=False))


def _baseline_rates(baselines: Sequence[MeasuredWaveform]) -> ReportFigure:
    groups = list(grouped(baselines, "contest").values())[:_MOST_PANELS]
    groups.sort(key=lambda group: group[0].row["excess_bandwidth"])
    titles = differences(group[0].row["problem"] for group in groups)
    columns: dict[str, list[MeasuredWaveform]] = {}
    for group in groups:
        columns.setdefault(folded(titles[group[0].row["problem"]]), []).extend(group[:MOST_LINES])
    return ReportFigure("Baselines", "Standard constellations and spectra.", _rates(columns, alone=True))


def _other_rate(
    learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform], target: Target
) -> Iterator[ReportFigure]:
    """The one of BLER and BER that is not the target."""
    name, title = ("BLER", "Block errors") if target.of_bits else ("BER", "Bit errors")
    draw = partial(drawing.against_target, name=name, target=None)
    kind = comparisons.CurveKind(title, draw, "The best waveforms, after decoding. Baselines are dashed.")
    return comparisons.measured({name.lower(): kind}, learned, baselines)


def _rates(columns: dict[str, list[MeasuredWaveform]], alone: bool) -> Figure:
    shape = (2, len(columns)) if len(columns) > 1 else (1, 2)
    figure, grid = drawing.panels(*shape, height=3.8)
    entries = [entry for group in columns.values() for entry in group]
    start = min(entry.curves["bler"].x_db[0] for entry in entries)
    end = max(entry.row["required_ebn0_db"] or start + _UNREACHED_SPAN_DB for entry in entries) + 1
    colours: dict[str, Any] = {}
    palette = itertools.cycle([*colormaps["tab20"](range(0, 20, 2)), *colormaps["tab20"](range(1, 20, 2))])
    for (title, group), above, below in zip(columns.items(), grid, grid[len(columns) :], strict=False):
        drawn = [entry for entry in group if alone or entry.row["role"] == "learned"]
        names = differences(entry.name for entry in drawn)
        for entry in sorted(group, key=lambda entry: (entry.row["role"] == "baseline", entry.name)):
            if entry.name in names:
                label = shortened(names[entry.name], entry.row["trial_id"])
                colours[label] = colours[label] if label in colours else next(palette)
                style = {"label": label, "color": colours[label]}
            else:
                style = {
                    "label": "the best design's baseline" + " in each problem" * (len(firsts(group)) > 1),
                    **_BASELINE,
                }
            target = Target.of(entry.row["evaluation.target_bler"], entry.row.get("evaluation.target_ber"))
            drawing.against_target(above, entry.curves[target.name.lower()], target.name, target.rate, **style)
            drawing.spectral_efficiency(below, entry.curves["se"], **style)
        above.set(title=drawing.literal(title), xlim=(start, end))
        below.set(xlim=(start, end))
    drawing.legend_below(figure)
    return figure


def _peaks(learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform]) -> ReportFigure:
    figure, [axes] = drawing.panels(1, 1, height=4.6, width=9)
    for entry in firsts(learned, "family", "papr_limit_db"):
        drawing.ccdf(axes, entry.curves["papr_ccdf"], label=short_name(entry))
    for entry in firsts(baselines, "constellation", "excess_bandwidth", "papr_limit_db"):
        drawing.ccdf(axes, entry.curves["papr_ccdf"], label=short_name(entry), linestyle="--", linewidth=1)
    axes.axhline(PAPR_PROBABILITY, **drawing.LIMIT)
    axes.set_ylim(1e-6, 1)
    drawing.legend_below(figure)
    return ReportFigure(
        "Peaks", "The best waveform for each PAPR limit. PAPR is read where a curve meets the red line.", figure
    )


def _spectra(learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform]) -> ReportFigure:
    figure, [axes] = drawing.panels(1, 1, height=4.6, width=9)
    shown = firsts(learned, "family", "excess_bandwidth", "aclr_limit_db") + firsts(
        baselines, "family", "excess_bandwidth"
    )
    for entry in shown:
        row, standard = entry.row, entry.row["role"] == "baseline"
        family = "" if entry.waveform.tx_taps else f" {entry.settings().family_part.title}"
        kind = ("standard" if family else "RRC") if standard else "learned"
        label = f"{kind}{family}, β = {row['excess_bandwidth']:.3g}, ACLR {row['aclr_db']:.1f} dB"
        label += f" ({short_name(entry)})" * (len(firsts(shown)) > 1)
        taps = transmitted(entry.waveform, entry.settings())
        drawing.spectrum(axes, taps, row["samples_per_symbol"], label=label, linestyle="--" if standard else "-")
        axes.axvline((1 + row["excess_bandwidth"]) / 2, color="0.5", linewidth=0.6)
    axes.set(xlim=(0, 1.2), ylim=(-80, 5))
    drawing.legend_below(figure)
    return ReportFigure(
        "Spectra", "The transmitted signal, for each bandwidth and ACLR limit. Grey lines are band edges.", figure
    )


def _masked(
    learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform], settings: SingleCarrierSettings
) -> ReportFigure:
    figure, [axes] = drawing.panels(1, 1, height=4.6, width=9)
    for entry, line in [*((one, "-") for one in firsts(learned)), *((one, "--") for one in firsts(baselines))]:
        backoff_db = entry.row.get("backoff_db")
        _emitted(axes, entry.waveform, entry.settings(), backoff_db, label=short_name(entry), linestyle=line)
    _mask(axes, settings)
    drawing.legend_below(figure)
    return ReportFigure("Spectrum mask", "The best design and the best baseline, as they leave the amplifier.", figure)


def _emitted(axes: Axes, waveform: Waveform, settings: SingleCarrierSettings, backoff_db: Any, **style: Any) -> None:
    link = Link.of(waveform, settings)
    if link.amplifier:
        link.back_off(backoff_db)
    analyser, rng = analyser_of(link), stream(0, "start", "cpu")
    density = emitted_density(link, analyser, rng, care=0.1)
    trace_db = analyser.trace_db(density).numpy()
    [line] = axes.plot(np.fft.fftshift(analyser.offset_hz) / 1e9, np.fft.fftshift(trace_db), linewidth=1, **style)
    if (beyond := Beyond(link, analyser)).matters:
        bound_db = beyond.trace_db(analyser, density, emitted_density(link, analyser, rng, care=0.1, is_quiet=True))
        axes.plot(beyond.offset_hz / 1e9, bound_db.numpy(), ".", markersize=1, color=line.get_color())


def _mask(axes: Axes, settings: SingleCarrierSettings) -> None:
    mask, link = mask_of(settings.spectrum_mask), settings.link_info()
    assert mask
    offset_hz = np.linspace(-1, 1, 4001) * max(link.sample_rate_hz / 2, 1.05 * np.abs(mask.offset_hz).max())
    axes.plot(offset_hz / 1e9, limits_db := mask.at(offset_hz), label="mask", **drawing.LIMIT)
    axes.set(xlabel="Offset from the carrier (GHz)", ylabel=f"dBr in {shown_hz(mask.resolution_hz(link))}")
    axes.set_xlim(offset_hz[0] / 1e9, offset_hz[-1] / 1e9)
    axes.set_ylim(limits_db.min() - 25, max(limits_db.max(), 0) + 5)


def _oscillators(settings: SingleCarrierSettings) -> ReportFigure:
    figure, [axes] = drawing.panels(1, 1)
    [noise] = settings.phase_noise.build(settings.link_info())
    offset_hz = np.geomspace(noise.sample_rate_hz / 1e8, noise.sample_rate_hz / 2, 400)
    for end, level in zip(("transmitter", "receiver"), noise.levels(offset_hz), strict=True):
        if level.all():
            drawing.phase_noise(axes, offset_hz, 10 * np.log10(level), label=end)
    drawing.legend_below(figure)
    return ReportFigure(
        "Oscillators", f"At {settings.carrier_ghz:g} GHz, up to half the rate at which the noise is drawn.", figure
    )


def transmitted(waveform: Waveform, settings: SingleCarrierSettings) -> NDArray[Any]:
    """What has the signal's spectrum: the taps if nothing follows them, or else windowed segments of it."""
    if waveform.tx_taps and not settings.parts(TransmitterStage):
        return waveform.arrays()["tx_taps"]
    size = _SEGMENT_SYMBOLS * settings.samples_per_symbol
    signal = Link.of(waveform, settings).steady_signal(_SEGMENTS * size, stream(0, "start", "cpu"))[0].numpy()
    return np.asarray(signal[: _SEGMENTS * size].reshape(-1, size) * np.kaiser(size, _KAISER_BETA))
