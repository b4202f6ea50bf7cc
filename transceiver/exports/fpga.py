"""Whole-number coefficients for AMD's and Intel's tools, and for C."""

import textwrap

from transceiver.exports.fixed_point import FixedPoint
from transceiver.exports.llr_table import STEPS
from transceiver.exports.readme import note

_SCALE_NAMES = {"predistortion": "predistortion_coefficient_scale"}  # the predistorter has a `scale` of its own
_DEMAPPER = """
/* A symbol times WAVEFORM_SYMBOL_SCALE, to its LLRs times WAVEFORM_LLR_SCALE. */
static inline void waveform_demap(int32_t re, int32_t im, int32_t llrs[WAVEFORM_BITS_PER_SYMBOL]) {
    const int32_t reach = WAVEFORM_LLR_TABLE_REACH, steps = WAVEFORM_LLR_TABLE_STEPS, area = steps * steps;
    const int32_t right = WAVEFORM_BITS_PER_SYMBOL, up = (WAVEFORM_LLR_TABLE_CELLS + 1) * right;
    const int32_t i = reach + (re < -reach ? -reach : re < reach ? re : reach - 1);
    const int32_t q = reach + (im < -reach ? -reach : im < reach ? im : reach - 1);
    const int8_t *corner = waveform_llr_table + q / steps * up + i / steps * right;
    for (int bit = 0; bit < WAVEFORM_BITS_PER_SYMBOL; bit++, corner++) {
        const int32_t below = steps * corner[0] + i % steps * (corner[right] - corner[0]);
        const int32_t above = steps * corner[up] + i % steps * (corner[up + right] - corner[up]);
        /* The offset of 128 makes the division round down for negative values too. */
        llrs[bit] = (steps * below + q % steps * (above - below) + area / 2 + 128 * area) / area - 128;
    }
}
"""
_PROGRAM = r"""/* Reads a heading and then rows of re,im. Writes a heading and then rows of LLRs. */
#include <stdio.h>

#include "waveform.h"

int main(void) {
    int re, im, last = WAVEFORM_BITS_PER_SYMBOL - 1;
    int32_t llrs[WAVEFORM_BITS_PER_SYMBOL];
    if (scanf("%*[^\n]") == EOF) return 1;
    for (int bit = 0; bit <= last; bit++) printf("bit%d%c", bit, bit < last ? ',' : '\n');
    while (scanf("%d,%d", &re, &im) == 2) {
        waveform_demap(re, im, llrs);
        for (int bit = 0; bit <= last; bit++) printf("%d%c", (int)llrs[bit], bit < last ? ',' : '\n');
    }
    return !feof(stdin);
}
"""


def coe_files(fixed: FixedPoint) -> dict[str, bytes]:
    """Filters for the FIR Compiler, and all else for block memories."""
    files = {}
    for name, (values, word_length) in fixed.memories().items():
        if "_taps" not in name:
            words = ",\n".join(_hexadecimal(value, word_length) for value in values)
            text = f"memory_initialization_radix=16;\nmemory_initialization_vector=\n{words};\n"
        else:
            text = "radix=10;\ncoefdata=\n" + ",\n".join(map(str, values)) + ";\n"
        files[f"{name}.coe"] = text.encode()
    text = f"""
        The taps' files are for AMD's FIR Compiler: signed integer coefficients of {fixed.word_length} bits,
        with a rate change of {fixed.samples_per_symbol}. Learned filters are not symmetric.
        The other files are for block memories, whose addresses README-fixed-point.txt explains.
        """
    return files | note("coe", text)


def mif_files(fixed: FixedPoint) -> dict[str, bytes]:
    """Each array as a memory."""
    files = {}
    for name, (values, word_length) in fixed.memories().items():
        head = f"DEPTH = {len(values)};\nWIDTH = {word_length};\nADDRESS_RADIX = UNS;\nDATA_RADIX = HEX;\n"
        words = "".join(f"{index} : {_hexadecimal(value, word_length)};\n" for index, value in enumerate(values))
        files[f"{name}.mif"] = f"{head}CONTENT BEGIN\n{words}END;\n".encode()
    return files | note("mif", "Each .mif fills one of Intel's memories. README-fixed-point.txt has the addresses.")


def header_files(fixed: FixedPoint) -> dict[str, bytes]:
    """waveform.h, and a program that demaps with it."""
    assert fixed.table
    numbers = {
        "word_length": fixed.word_length,
        "bits_per_symbol": len(fixed.arrays["constellation"]).bit_length() - 1,
        "samples_per_symbol": fixed.samples_per_symbol,
        **{f"{name}_length": len(values) for name, values in fixed.arrays.items()},
        **{_SCALE_NAMES.get(name, f"{name}_scale"): scale for name, scale in fixed.scales.items()},
        **fixed.constants,
        **{f"llr_table_{name}": getattr(fixed.table, name) for name in ("cells", "reach")},
        "llr_table_steps": STEPS,
        **{name: getattr(fixed.table, name) for name in ("symbol_scale", "llr_scale")},
    }
    lines = ["#ifndef WAVEFORM_H", "#define WAVEFORM_H", "", "#include <stdint.h>", ""]
    lines += [f"#define WAVEFORM_{name.upper()} {value}" for name, value in numbers.items()]
    for name, (values, word_length) in fixed.memories().items():
        kind = next(f"int{bits}_t" for bits in (8, 16, 32) if bits >= word_length)
        body = textwrap.indent(textwrap.fill(", ".join(map(str, values)), 96), "    ")
        lines += ["", f"static const {kind} waveform_{name}[{len(values)}] = {{", body, "};"]
    text = """
        waveform.h has all the arrays and numbers that README-fixed-point.txt explains, and the demapper as
        waveform_demap. An array's scale is WAVEFORM_<NAME>_SCALE, but that of any predistortion_re and
        predistortion_im is WAVEFORM_PREDISTORTION_COEFFICIENT_SCALE.
        demap.c runs it on a file of symbols. This gives test_vector_fixed/llrs.csv exactly:

            cc demap.c -o demap && ./demap < test_vector_fixed/received.csv
        """
    header = "\n".join([*lines, _DEMAPPER, "#endif", ""])
    return {"waveform.h": header.encode(), "demap.c": _PROGRAM.encode()} | note("c", text)


def _hexadecimal(value: int, word_length: int) -> str:
    return f"{value % 2**word_length:0{-(-word_length // 4)}X}"
