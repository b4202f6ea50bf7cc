"""What goes with every fixed-point format: the numbers beside the arrays, the costs, a note and test vectors."""

import json

import numpy as np
import torch

from transceiver.core.notes import notes
from transceiver.core.results import Value
from transceiver.exports.csv import table
from transceiver.exports.fixed_point import FixedPoint
from transceiver.exports.llr_table import STEPS, LlrTable
from transceiver.exports.readme import note
from transceiver.exports.test_vector import Vector
from transceiver.link.costs import multiplications
from transceiver.link.link import Link
from transceiver.parts import Demapper

ENDS = ("", "_low", "_high")


def constants_of(link: Link) -> dict[str, float]:
    """What its circuits need besides the arrays."""
    constants: dict[str, float] = {"delay": link.modulator.delay, "filter_gain": float(link.receiver.gain)}
    if canceller := link.transmitter.peak_canceller:
        sizes = *canceller.pulses.shape, *canceller.interpolator.shape
        names = "passes", "places", "taps", "interpolator_steps", "interpolator_taps"
        constants |= {f"peak_reduction_{name}": size for name, size in zip(names, sizes, strict=True)}
        constants["peak_reduction_gain"] = link.transmitter.stage_gain or 1
    if (predistorter := link.transmitter.predistorter) and link.amplifier:
        constants |= {
            "predistortion_order": predistorter.order,
            "predistortion_memory": predistorter.memory,
            "predistortion_scale": float(predistorter.scale(link.amplifier.backoff_db)),
            "predistortion_backoff_db": round(float(link.amplifier.backoff_db), 4),
        }
    return constants


def fixed_point_files(
    fixed: FixedPoint, link: Link, after: dict[str, Value], received: torch.Tensor
) -> dict[str, bytes]:
    """`link` has the rounded values, `after` is what was measured on it, and `received` is input for the table."""
    assert fixed.table
    llrs, counts = fixed.table, multiplications(link, after)
    memory_bits = {name: len(values) * word_length for name, (values, word_length) in fixed.memories().items()}
    plugins = [part.name for part, _ in link.modem_parts() if not (part.numpy_form() or isinstance(part, Demapper))]
    not_counted = ["the channel code", "synchronisation", *plugins]
    summary = [
        f"At {fixed.word_length} bits: PAPR {after['papr_db']:.2f} dB, ACLR {after['aclr_db']:.2f} dB, "
        f"Eb/N0 lost {_in_words(after, 'ebn0_lost')}, on the same noise.",
        f"The table of LLRs loses a further {_in_words(after, 'llr_table_lost')}.",
        f"The rounded arrays take {sum(memory_bits.values()) / 8000:.1f} kB.",
        f"Both ends take {sum(counts.values()):,} real multiplications a symbol, "
        f"without {', '.join(not_counted[:-1])} and {not_counted[-1]}.",
    ]
    notes.info("\n".join(summary))

    scales = fixed.scales | {"received": llrs.symbol_scale, "llr_table": llrs.llr_scale}
    report = {"word_length": fixed.word_length, "scales": scales, **fixed.constants, **after}
    costs = {"memory_bits": memory_bits, "multiplications": counts, "not_counted": not_counted}
    vector = Vector.of(fixed.arrays["constellation"], fixed.arrays["tx_taps"], fixed.samples_per_symbol)
    widest = int(np.abs(vector.samples).max()).bit_length() + 1
    line = "\n        "
    text = f"""
        {line.join(summary)}
        fixed_point.json has the scales and all measurements, and the memory and multiplications of each part.
        A stage is counted as README.txt writes it, and a division, an angle or another function counts as one.

        The values are signed, in two's complement. Each is the waveform's times its array's scale, rounded to the
        nearest. A point's address is its label, and a pilot's amplitude is the constellation's scale. The matrices of
        peak reduction and predistortion, which have their own notes, are stored row by row. Those notes' formulas
        hold for values and samples that have been divided by their scales. These numbers are not rounded:

            {(line + "    ").join(f"{name:<36}{value:.8g}" for name, value in fixed.constants.items())}

        The measurements take the arrays as rounded, and the table's arithmetic as it is below. All other
        arithmetic is taken as exact, as are the pilots, the trackers, the equaliser and decoder feedback.
        {_table_note(llrs, link.settings.bits_per_symbol)}
        In test_vector_fixed/, samples.csv is the transmit filter's exact output, which needs up to {widest} bits.
        Divided by the scales of the constellation and of tx_taps, and sent through any stages that follow the filter,
        it gives transmitted.csv, to about 1e-4.
        llrs.csv is the table's exact output for the rounded symbols in received.csv.
        """
    filtered = torch.from_numpy(vector.samples / (scales["constellation"] * scales["tx_taps"])).to(torch.complex64)
    sent = link.transmitter.predistort(link.transmitter.through_stages(filtered[None]))[0].numpy()
    looked_up = llrs.look_up(received).numpy().T
    return {
        "fixed_point.json": (json.dumps({**report, **costs}, indent=1) + "\n").encode(),
        **vector.files("test_vector_fixed", whole=True),
        "test_vector_fixed/transmitted.csv": table({"re": sent.real, "im": sent.imag}),
        "test_vector_fixed/received.csv": table(dict(zip(("re", "im"), received.numpy().T, strict=True))),
        "test_vector_fixed/llrs.csv": table({f"bit{bit}": column for bit, column in enumerate(looked_up)}),
        **note("fixed-point", text),
    }


def _table_note(llrs: LlrTable, bits: int) -> str:
    return f"""
        llr_table is the demapper, for the noise at the required Eb/N0. It has words of {llrs.word_length} bits.
        Multiply a symbol by {llrs.symbol_scale:.6g}, round its two parts, and keep each from
        {-llrs.reach} to {llrs.reach - 1}. That is the table's input. Add {llrs.reach} to each part.
        Write the real one as {STEPS} i + x and the other as {STEPS} q + y, with x and y below {STEPS}.
        With T(q, i) = llr_table[({llrs.cells + 1} q + i) {bits} + bit], the bit's LLR times {llrs.llr_scale:g} is

            floor((({STEPS} - y) (({STEPS} - x) T(q, i) + x T(q, i + 1))
                   + y (({STEPS} - x) T(q + 1, i) + x T(q + 1, i + 1)) + {STEPS**2 // 2}) / {STEPS**2}).
        """


def _in_words(measured: dict[str, Value], loss: str) -> str:
    ends = (measured[f"{loss}{end}_db"] for end in ENDS)
    lost, low, high = (f"{round(db, 2) + 0:.2f}" if isinstance(db, float) else None for db in ends)
    if lost is None:
        return "unknown"
    return f"{lost} dB ({f'95 % interval {low} to {high}' if low and high else 'too few errors for an interval'})"
