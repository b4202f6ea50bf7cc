"""Whole-number coefficients for AMD's and Intel's tools, and for C."""

import textwrap

from transceiver.exports.fixed_point import FixedPoint
from transceiver.exports.readme import note


def coe_files(fixed: FixedPoint) -> dict[str, bytes]:
    """Filters for the FIR Compiler, and the constellation for a block memory."""
    files = {}
    for name, values in fixed.parts().items():
        if name.startswith("constellation"):
            words = ",\n".join(_hexadecimal(value, fixed.word_length) for value in values)
            text = f"memory_initialization_radix=16;\nmemory_initialization_vector=\n{words};\n"
        else:
            text = "radix=10;\ncoefdata=\n" + ",\n".join(map(str, values)) + ";\n"
        files[f"{name}.coe"] = text.encode()
    text = f"""
        The taps' files are for AMD's FIR Compiler: signed integer coefficients of {fixed.word_length} bits,
        with a rate change of {fixed.samples_per_symbol}. Learned filters are not symmetric.
        The constellation's files are for a block memory whose address is the label. See README-fixed-point.txt too.
        """
    return files | note("coe", text)


def mif_files(fixed: FixedPoint) -> dict[str, bytes]:
    """Each array as a memory."""
    files = {}
    for name, values in fixed.parts().items():
        head = f"DEPTH = {len(values)};\nWIDTH = {fixed.word_length};\nADDRESS_RADIX = UNS;\nDATA_RADIX = HEX;\n"
        words = "".join(f"{index} : {_hexadecimal(value, fixed.word_length)};\n" for index, value in enumerate(values))
        files[f"{name}.mif"] = f"{head}CONTENT BEGIN\n{words}END;\n".encode()
    text = (
        "Each .mif fills one of Intel's memories. The address is the label, or the tap. See README-fixed-point.txt too."
    )
    return files | note("mif", text)


def header_files(fixed: FixedPoint) -> dict[str, bytes]:
    """waveform.h."""
    kind = next(f"int{bits}_t" for bits in (8, 16, 32) if bits >= fixed.word_length)
    numbers = {
        "word_length": fixed.word_length,
        "bits_per_symbol": len(fixed.arrays["constellation"]).bit_length() - 1,
        "samples_per_symbol": fixed.samples_per_symbol,
        **{f"{name}_length": len(values) for name, values in fixed.arrays.items()},
        **{f"{name}_scale": scale for name, scale in fixed.scales.items()},
    }
    lines = ["#ifndef WAVEFORM_H", "#define WAVEFORM_H", "", "#include <stdint.h>", ""]
    lines += [f"#define WAVEFORM_{name.upper()} {value}" for name, value in numbers.items()]
    for name, values in fixed.parts().items():
        body = textwrap.indent(textwrap.fill(", ".join(map(str, values)), 96), "    ")
        lines += ["", f"static const {kind} waveform_{name}[{len(values)}] = {{", body, "};"]
    text = "waveform.h has the constellation, indexed by label, and both filters. See README-fixed-point.txt too."
    return {"waveform.h": "\n".join([*lines, "", "#endif", ""]).encode()} | note("c", text)


def _hexadecimal(value: int, word_length: int) -> str:
    return f"{value % 2**word_length:0{-(-word_length // 4)}X}"
