"""The real multiplications that both ends take for each symbol.

Each stage is counted as an export's README.txt writes it, with whatever holds for a whole block worked out once.
A division, a root, an angle, a sine, an exponential and a logarithm each count as one.
"""

import math
from collections.abc import Mapping

from transceiver.core.results import Value
from transceiver.link.link import Link
from transceiver.receiver import equaliser, feedback
from transceiver.signal.fir_filter import Filter

_TURN = 6  # by an angle: its sine and cosine, and a complex product
_UNMIX = 6  # an image's complex factor, and a real one
_ESTIMATOR_FFTS, _ESTIMATOR_REST = 6, 140  # of a round; the rest is a symbol's, and half of it the least squares
_TRACKER_POINT, _FEEDBACK_POINT = 6, 18  # for each of the constellation's points, in a pass or a round


def multiplications(link: Link, measured: Mapping[str, Value]) -> dict[str, int]:
    """By stage, with a table of LLRs as the demapper. Neither the code nor a plug-in's stage is among them."""
    settings, frame, m = link.settings, link.frame, link.settings.samples_per_symbol
    counts: dict[str, float] = {"tx_taps": _filter(link.tx_filter)}
    if link.peak_canceller:
        counts["peak_reduction"] = float(measured["peak_reduction_multiplications"] or 0) + 2 * m  # with its gain
    if predistorter := link.chain.predistorter:
        amplitude, powers = 4, 2 * (predistorter.order - 1)
        counts["predistortion"] = m * (amplitude + powers + 4 * predistorter.order * (2 * predistorter.memory + 1))
    counts["rx_taps"] = _filter(link.rx_filter)
    tracker = 1 + _TURN + (4 * frame.ptrs.numel() + len(frame.ptrs)) / frame.symbols
    if link.equaliser:
        counts["equaliser"] = _equaliser(link, link.equaliser.size) + tracker
    counts["ptrs_tracker"] = tracker + 2  # with the filters' gain
    if link.refiner:
        window = _neighbour_sum(settings.tracker.window, frame.symbols)
        one_pass = _TRACKER_POINT * len(link.constellation.points) + 2 * window + 4
        counts["decision_directed_tracker"] = 4 + settings.tracker.passes * one_pass + _TURN
    counts["llr_table"] = 3 * settings.bits_per_symbol
    if settings.receiver.iterations:
        replica = sum(counts.get(name, 0) for name in ("tx_taps", "peak_reduction", "rx_taps"))
        counts["decoder_feedback"] = _feedback_rounds(link, measured) * (replica + _feedback(link))
    return {name: round(count) for name, count in counts.items()}


def _filter(taps: Filter) -> int:
    return len(taps) * (4 if taps.taps.is_complex() else 2)


def _neighbour_sum(window: float, symbols: int) -> int:
    """Of real values."""
    return min(2 * int(8 * window), symbols - 1)


def _fft(size: int) -> float:
    return 2 * size * math.log2(size)


def _equaliser(link: Link, size: int) -> float:
    symbols = link.frame.symbols
    for_phase = 2 * _neighbour_sum(equaliser.WINDOW_SYMBOLS, symbols)
    one_round = _ESTIMATOR_FFTS * _fft(symbols) + symbols * (for_phase + _ESTIMATOR_REST)
    training = equaliser.ROUNDS * one_round + _fft(size) + 6 * size
    block = 2 * _fft(size) + 4 * size + training / link.settings.equaliser.interval
    return block / link.frame.length + 2 * _UNMIX


def _feedback(link: Link) -> float:
    """One round, without the replica."""
    settings = link.settings
    for_phase = 4 + 2 * _neighbour_sum(feedback.WINDOW_SHARE * settings.tracker.window, link.frame.symbols) + 1 + _TURN
    return _FEEDBACK_POINT * len(link.constellation.points) + 4 + for_phase + 2 * settings.bits_per_symbol


def _feedback_rounds(link: Link, measured: Mapping[str, Value]) -> float:
    """The most that a block can get on average, which is when no two failed codewords share one."""
    settings, decodings = link.settings, measured.get("decodings_per_codeword")
    if not isinstance(decodings, float):
        return settings.receiver.iterations
    symbols_a_codeword = settings.code.sizes(settings.bits_per_symbol)[1] / settings.bits_per_symbol
    return min((decodings - 1) * (link.frame.data_symbols / symbols_a_codeword + 1), settings.receiver.iterations)
