"""The real multiplications that both ends take.

Each stage is counted as an export's README.txt writes it, with whatever holds for a whole block worked out once.
A division, a root, an angle, a sine, an exponential and a logarithm each count as one.
"""

from collections.abc import Mapping

from transceiver.core.randomness import stream
from transceiver.core.results import Value
from transceiver.link import feedback
from transceiver.link.link import Link
from transceiver.signal.operations import TURN, fft_cost, neighbour_sum_cost

_REPLICA = ("tx_taps", "modulator", "peak_reduction", "rx_taps", "demodulator")
_IN_ORDER = (*_REPLICA[:3], "predistortion", *_REPLICA[3:], "equaliser", "ptrs_tracker")  # as in the chain
_FEEDBACK_POINT = 18  # for each of the constellation's points, in a round
_PEAK_SAMPLES = 2**16


def for_each_bit(link: Link, measured: Mapping[str, Value]) -> float:
    """All stages together, for each information bit."""
    return sum(multiplications(link, measured).values()) / link.settings.bits_per_channel_use


def of_peak_reduction(link: Link) -> dict[str, Value]:
    """Its columns. They depend on how many peaks there are."""
    if not (canceller := link.transmitter.peak_canceller):
        return {}
    signal = link.filtered_signal(_PEAK_SAMPLES, stream(0, "start", str(link.device)))
    return {
        "peak_reduction_multiplications": canceller.multiplications(signal),
        "peak_reduction_delay_symbols": canceller.delay / link.settings.samples_per_symbol,
    }


def multiplications(link: Link, measured: Mapping[str, Value]) -> dict[str, int]:
    """For each symbol, by stage, with a table of LLRs as the demapper. Neither the code nor a plug-in counts."""
    settings, m = link.settings, link.settings.samples_per_symbol
    counts: dict[str, float] = {}
    for part, block in link.modem_parts():
        counts |= part.multiplications(block, link.info)
    if link.transmitter.peak_canceller:
        counts["peak_reduction"] = float(measured["peak_reduction_multiplications"] or 0) + 2 * m  # with its gain
    counts |= link.receiver.multiplications()
    counts["llr_table"] = (3 + link.receiver.estimates_noise) * settings.bits_per_symbol  # and its weight
    if settings.receiver.iterations:
        replica = sum(counts.get(name, 0) for name in _REPLICA)
        counts["decoder_feedback"] = _feedback_rounds(link, measured) * (replica + _feedback(link))
    return {name: round(counts[name]) for name in (*_IN_ORDER, *counts) if name in counts}


def _feedback(link: Link) -> float:
    """One round, without the replica."""
    settings, window = link.settings, feedback.WINDOW_SHARE * link.settings.tracker.window
    for_phase = 4 + 2 * neighbour_sum_cost(window, link.frame.symbols) + 1 + TURN
    transforms = 3 * fft_cost(link.frame.symbols) / link.frame.symbols + 12  # for echoes, or for subcarriers' phase
    demapping = _FEEDBACK_POINT * len(link.constellation.points) + 4
    return demapping + for_phase + transforms * link.receiver.estimates_noise + 2 * settings.bits_per_symbol


def _feedback_rounds(link: Link, measured: Mapping[str, Value]) -> float:
    """The most that a block can get on average, which is when no two failed codewords share one."""
    settings, decodings = link.settings, measured.get("decodings_per_codeword")
    if not isinstance(decodings, float):
        return settings.receiver.iterations
    symbols_a_codeword = settings.code_size[1] / settings.bits_per_symbol
    codewords_in_a_block = link.frame.data_symbols / symbols_a_codeword + settings.code.spread  # whole or in part
    return min((decodings - 1) * codewords_in_a_block, settings.receiver.iterations)
