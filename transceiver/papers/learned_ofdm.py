"""Goutay and others: OFDM without pilots or reserved tones, under PAPR and ACLR limits."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

from transceiver.core.randomness import stream
from transceiver.core.units import to_db
from transceiver.impairments.multipath_umi import COUNT
from transceiver.measure.intervals import Z_95
from transceiver.measure.papr import PowerDistribution
from transceiver.papers import layout
from transceiver.papers.layout import Lines
from transceiver.papers.study import Claim, Estimate, Exhibit, Study, papr_db
from transceiver.plots import MeasuredWaveform, drawing
from transceiver.systems.ofdm.decoding import decode_grids
from transceiver.systems.ofdm.link import LearnedLink, channels
from transceiver.systems.ofdm.plots import sent_spectrum
from transceiver.systems.ofdm.schemes import link_of

_ACLR_LIMITS, _PAPR_LIMITS = layout.limits("ACLR", (-20, -30, -40)), layout.limits("PAPR", (4, 6, 9))
_TONES = (0, 2, 4, 8, 16, 32)
_PAIRS = {9: 0, 7: 4, 5: 16}  # a PAPR limit, and the reserved tones that come nearest to it
_SNRS_DB = (10, 30)  # over which the rate is averaged
_PROBABILITY = 1e-3
_GRIDS, _SHOWN_GRIDS, _POWER_GRIDS, _PAIRED_GRIDS = 400, 25, 32, 128

_CLIPPING = "At this scale the transmitter clips, which costs little rate, where the paper's has only its network."
_NO_PILOTS = "The baseline's pilots take 3.6 % of a grid, so a receiver that is as good without them gains 3.75 %."
_COUNTED = "With 16 tones, the grid that the paper describes has 796 elements of data, and so a goodput of 1.516."
_PEAKS = (
    "The paper gives these as approximate. Without reserved tones, a Gaussian signal has 8.39 dB. With 4, the limit on "
    "their energy binds, and our peaks match those of a convex solver."
)


class _Sent(NamedTuple):
    """What a learned transmitter makes of random bits."""

    link: LearnedLink
    labels: NDArray[Any]  # [symbol, N]
    values: NDArray[Any]  # [symbol, N]
    centres: NDArray[Any]  # [label, N] of the clusters

    @classmethod
    @torch.no_grad()
    def of(cls, entry: MeasuredWaveform) -> "_Sent":
        link, frame = LearnedLink.of(entry.waveform, entry.settings()), entry.settings().frame
        points, shape = link.transmitter.constellation, (_GRIDS * frame.ofdm_symbols, frame.subcarriers)
        labels = points.random_labels(shape, stream(0, "start", "cpu"))
        values = torch.cat([link.send(points.bits[some]) for some in torch.split(labels, 8 * frame.ofdm_symbols)])
        sent, which = values.flatten(0, 1).numpy(), labels.numpy()
        return cls(link, which, sent, np.stack([sent.mean(0, where=which == one) for one in range(len(points.bits))]))

    @property
    def subcarriers(self) -> NDArray[Any]:
        return np.arange(-(half := self.values.shape[1] // 2), half + 1)

    def centres_of(self, labels: NDArray[Any]) -> NDArray[Any]:
        return np.take_along_axis(self.centres, labels, 0)


def _learned(study: Study, papr_limit_db: float, aclr_limit_db: float = -20) -> MeasuredWaveform:
    return study.one(scheme="learned", papr_limit_db=papr_limit_db, aclr_limit_db=aclr_limit_db)


def _reserving(study: Study, tones: int) -> MeasuredWaveform:
    return study.one(scheme="tone-reservation", reserved_tones=tones)


def baseline_for(study: Study, design: MeasuredWaveform) -> MeasuredWaveform:
    """The one that the paper compares it with, whose PAPR is nearest."""
    reserving = (_reserving(study, tones) for tones in _TONES)
    return min(reserving, key=lambda entry: abs(entry.row["papr_db"] - design.row["papr_db"]))


def _by_aclr(study: Study, papr_limit_db: float = 9) -> Lines:
    return {label: _learned(study, papr_limit_db, db) for label, db in _ACLR_LIMITS.items()}


def _by_papr(study: Study) -> Lines:
    return {label: _learned(study, db) for label, db in _PAPR_LIMITS.items()}


def _over_snrs(values: NDArray[Any], snrs_db: Sequence[float]) -> NDArray[Any]:
    """The mean along the first axis, over the paper's range."""
    return np.asarray(PchipInterpolator(snrs_db, values).integrate(*_SNRS_DB) / np.ptp(_SNRS_DB))


def _mean_rate(entry: MeasuredWaveform) -> Estimate:
    curve = entry.curves["rate"]
    ends = np.transpose([ys or curve.y for ys in (curve.y, curve.low, curve.high)])
    return Estimate(*_over_snrs(ends, curve.x_db).tolist())


def _rates(study: Study) -> Figure:
    def line(axes: Axes, entries: list[MeasuredWaveform], label: str, **style: Any) -> None:
        x, found = [entry.row["papr_db"] for entry in entries], list(map(_mean_rate, entries))
        halves = [one.high - one.value for one in found]
        label += f" ({min(aclrs := [entry.row['aclr_db'] for entry in entries]):.1f} to {max(aclrs):.1f})"
        label += " *" * (not all(entry.row["feasible"] for entry in entries))
        drawing.with_bars(axes, x, [one.value for one in found], halves, label=label, **style)

    def draw(axes: Axes) -> None:
        for label, db in _ACLR_LIMITS.items():
            line(axes, [_learned(study, limit_db, db) for limit_db in range(4, 10)], label, linestyle="-", marker="o")
        reserving = [_reserving(study, tones) for tones in _TONES]
        line(axes, reserving, "0 to 32 reserved tones", linestyle="--", marker="x", color="black")
        axes.set(xlabel="PAPR at 1e-3 (dB)", ylabel="Mean rate (bit per resource element)")

    return layout.single(draw)


def _data_share(entry: MeasuredWaveform) -> float:
    settings = entry.settings()
    return float(settings.data_elements / (settings.frame.subcarriers * settings.frame.ofdm_symbols))


def _errors(study: Study) -> Figure:
    figure, grid = drawing.panels(3, 2)
    for (limit_db, tones), errors, goodput in zip(_PAIRS.items(), grid[::2], grid[1::2], strict=True):
        lines = _by_aclr(study, limit_db), {"tone reservation": _reserving(study, tones)}
        for entry, style in layout.styled(*lines):
            curve, less_db = entry.curves["ber"], to_db(_data_share(entry) * entry.row["bits_per_symbol"])
            drawing.ber(errors, replace(curve, x_db=[db - less_db for db in curve.x_db]), **style)
        layout.curves(goodput, "goodput", drawing.goodput, *lines)
        errors.set(xlabel="Eb/σ² (dB)", xlim=(-1, 15))
        for axes in (errors, goodput):
            axes.set_title(f"PAPR ≤ {limit_db} dB, {tones} reserved tones")
    return layout.with_legend(figure)


def _covariances(study: Study) -> Figure:
    def draw(axes: Axes, _: None, entry: MeasuredWaveform) -> None:
        sent = _Sent.of(entry)
        size, (first, *_rest, last) = np.abs(sent.values.T @ sent.values.conj()) / len(sent.values), sent.subcarriers
        axes.imshow(10 * np.log10(size), vmin=-20, vmax=0, extent=(first, last, last, first))
        axes.grid(False)

    return layout.matrix({"": None}, _by_aclr(study), draw, height=2.9)


def _over_subcarriers(
    lines: Callable[[Study], Lines], name: str, figure: Callable[[_Sent], NDArray[Any]], study: Study
) -> Figure:
    def draw(axes: Axes) -> None:
        for entry, style in layout.styled(lines(study), {}):
            axes.plot((sent := _Sent.of(entry)).subcarriers, figure(sent), **style)
        axes.set(xlabel="Subcarrier", ylabel=name, ylim=(0, None))

    return layout.single(draw)


def _power(values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(np.mean(np.abs(values) ** 2, 0))


def _spectra(study: Study) -> Figure:
    def draw(axes: Axes) -> None:
        for entry, style in layout.styled(_by_aclr(study), {"16QAM": _reserving(study, 0)}):
            sent_spectrum(axes, link_of(entry.waveform, entry.settings()), **style)

    return layout.single(draw)


def _clusters(study: Study) -> Figure:
    def draw(axes: Axes, sent: _Sent, subcarrier: int) -> None:
        index = round((subcarrier / 37 + 1) * (len(sent.subcarriers) - 1) / 2)
        dots = sent.values[: len(sent.values) * _SHOWN_GRIDS // _GRIDS, index]
        axes.plot(dots.real, dots.imag, ".", markersize=1.5, color="C2", rasterized=True)
        axes.plot(sent.centres[:, index].real, sent.centres[:, index].imag, ".", markersize=4, color="C4")
        axes.set(xlim=(-2, 2), ylim=(-2, 2), aspect="equal")

    rows = {layout.marked(label, entry): _Sent.of(entry) for label, entry in _by_papr(study).items()}
    return layout.matrix(rows, {f"subcarrier {one}": one for one in (-37, -23, -8, 8, 23, 37)}, draw)


def _extracted(study: Study) -> Figure:
    entry, rng = _learned(study, 4), np.random.default_rng(0)
    sent = _Sent.of(entry)

    def signal() -> torch.Tensor:
        shape = _POWER_GRIDS, entry.row["frame.ofdm_symbols"], len(sent.subcarriers)
        labels = rng.integers(len(sent.centres), size=(shape[0] * shape[1], shape[2]))
        return sent.link.timing.signal(torch.from_numpy(sent.centres_of(labels)).view(shape))

    centres = entry._replace(
        curves={"papr_ccdf": PowerDistribution(signal, entry.row["evaluation.power_samples"]).ccdf()}
    )
    return layout.peaks({"learned": entry}, {"its clusters' centres alone": centres})


EXHIBITS = [
    Exhibit("Figure 7", "The rate, averaged over SNRs of 10 to 30 dB. The ACLRs are in brackets.", _rates),
    Exhibit("Figure 8", "The coded BER and the goodput, which counts the right bits of broken codewords.", _errors),
    Exhibit("Figure 9", "The size of the subcarriers' covariance at 9 dB, from -20 dB (dark) to 0 dB.", _covariances),
    Exhibit(
        "Figure 10",
        "Each subcarrier's energy, at a PAPR limit of 9 dB.",
        partial(_over_subcarriers, _by_aclr, "Mean energy", lambda sent: _power(sent.values)),
    ),
    Exhibit("Figure 11", "The spectra of those waveforms.", _spectra),
    Exhibit("Figure 12", "The values sent on six subcarriers, and their clusters' centres.", _clusters),
    Exhibit(
        "Figure 13",
        "The energy of the clusters' centres.",
        partial(_over_subcarriers, _by_papr, "Mean energy", lambda sent: _power(sent.centres)),
    ),
    Exhibit(
        "Figure 14",
        "The variance within the clusters.",
        partial(
            _over_subcarriers,
            _by_papr,
            "Mean variance",
            lambda sent: _power(sent.values - sent.centres_of(sent.labels)),
        ),
    ),
    Exhibit("Figure 15", "The power at a limit of 4 dB, with and without the moves about the centres.", _extracted),
    Exhibit(
        "Figure 16",
        "The power at a limit of 6 dB, and that of 16QAM.",
        lambda study: layout.peaks({"learned": _learned(study, 6)}, {"16QAM": _reserving(study, 0)}),
    ),
]


def _goodput(snr_db: float, entry: MeasuredWaveform) -> Estimate:
    return Estimate.on(entry.curves["goodput"], snr_db)


def _by_channel(column: str, snr_db: float, entry: MeasuredWaveform) -> NDArray[Any]:
    """On the first of the test channels."""
    settings, rng = entry.settings(), stream(0, "validation", "cpu")
    link, tested = link_of(entry.waveform, settings), channels(settings, "test")[:_PAIRED_GRIDS]
    return decode_grids(link, settings.code, tested, snr_db, rng)[column].numpy()


def _percent_more(
    figure: Callable[[MeasuredWaveform], Estimate],
    by_channel: Callable[[MeasuredWaveform], NDArray[Any]],
    limit_db: int,
    study: Study,
) -> Estimate:
    """Both sides met the same channels, so only the scatter of their differences counts."""
    ours, theirs = _learned(study, limit_db), _reserving(study, _PAIRS[limit_db])
    value, other = figure(ours).value, figure(theirs).value
    scatter = float((by_channel(ours) - by_channel(theirs)).std())
    half = Z_95 * scatter / min(ours.row["evaluation.grids"], COUNT) ** 0.5
    return Estimate(*(100 * (value - other + end) / other for end in (0, -half, half)))


def _more_rate(limit_db: int, study: Study) -> Estimate:
    def by_channel(entry: MeasuredWaveform) -> NDArray[Any]:
        snrs_db = np.linspace(*_SNRS_DB, 3).tolist()
        return _over_snrs(np.array([_by_channel("rate", db, entry) for db in snrs_db]), snrs_db)

    return _percent_more(_mean_rate, by_channel, limit_db, study)


def _more_goodput(limit_db: int, snr_db: float, study: Study) -> Estimate:
    return _percent_more(partial(_goodput, snr_db), partial(_by_channel, "goodput", snr_db), limit_db, study)


def _of_baseline(figure: Callable[[MeasuredWaveform], Estimate], tones: int, study: Study) -> Estimate:
    return figure(_reserving(study, tones))


def _least_goodput(study: Study) -> Estimate:
    designs = (entry for limit_db in _PAIRS for entry in _by_aclr(study, limit_db).values())
    return min((_goodput(30, entry) for entry in designs), key=lambda one: one.value)


CLAIMS = [
    Claim("PAPR 9 dB: more rate than with no reserved tones, %", "3", partial(_more_rate, 9)),
    Claim("PAPR 5 dB: more rate than with 16 reserved tones, %", "22", partial(_more_rate, 5), _CLIPPING),
    Claim("PAPR 9 dB: more goodput at an SNR of 10 dB, %", "3", partial(_more_goodput, 9, 10), _NO_PILOTS),
    Claim("PAPR 5 dB: more goodput at an SNR of 30 dB, %", "30", partial(_more_goodput, 5, 30), _COUNTED),
    Claim("The least learned goodput at an SNR of 30 dB, bit", "2.0", _least_goodput),
    *(
        Claim(f"{tones} reserved tones: {name}", published, partial(_of_baseline, figure, tones), cause)
        for name, figure, values, cause in (
            ("PAPR at 1e-3, dB", partial(papr_db, probability=_PROBABILITY), ("8.5", "6.8", "5.2"), _PEAKS),
            ("goodput at an SNR of 30 dB, bit", partial(_goodput, 30), ("1.93", "1.82", "1.53"), _COUNTED),
        )
        for tones, published in zip(_PAIRS.values(), values, strict=True)
    ),
    Claim(
        "The pilots' share of a grid, %",
        "4",
        lambda study: Estimate.exactly(100 * (1 - _data_share(_reserving(study, 0)))),
    ),
]
