"""The constellation and taps for GNU Radio, and a flowgraph of the transmitter."""

from itertools import pairwise
from typing import Any

import numpy as np
import yaml

from transceiver.exports import FilterSettings
from transceiver.exports.readme import note
from transceiver.exports.test_vector import vector_of
from transceiver.waveform.file import Waveform

_NOTE = """
    transmitter.grc maps and filters the test vector's bits, and writes samples.cf32, which must equal
    test_vector/samples.csv. Open it in GNU Radio Companion 3.10, or run:

        grcc transmitter.grc && python3 transmitter.py

    Its variables points, tx_taps and rx_taps hold the waveform. For a Constellation Object, choose Variable
    Constellation with these points, an empty symbol map, and normalisation None. gnuradio_tx_taps.csv and
    gnuradio_rx_taps.csv are in the layout of the filter design tool.
    """


def gnuradio_files(waveform: Waveform, settings: FilterSettings) -> dict[str, bytes]:
    """transmitter.grc, and each filter as CSV."""
    arrays = waveform.arrays()
    points, tx_taps, rx_taps = arrays["constellation"], arrays["tx_taps"], arrays["rx_taps"]
    test_bits = vector_of(waveform, settings.samples_per_symbol).bits
    variables = {"points": points, "tx_taps": tx_taps, "rx_taps": rx_taps, "test_bits": test_bits}
    kind = "ccc" if np.iscomplexobj(tx_taps) else "ccf"
    chain: list[tuple[str, dict[str, Any]]] = [
        ("blocks_vector_source_x", {"type": "byte", "vector": "test_bits", "repeat": False}),
        # Labels may have more bits than a byte, so a filter adds up their place values.
        ("blocks_uchar_to_float", {}),
        ("fir_filter_xxx", {"type": "fff", "decim": 1, "taps": [2**bit for bit in range(waveform.bits_per_symbol)]}),
        ("blocks_keep_one_in_n", {"type": "float", "n": waveform.bits_per_symbol}),
        ("blocks_float_to_int", {"scale": 1}),
        (
            "digital_chunks_to_symbols_xx",
            {"in_type": "int", "out_type": "complex", "symbol_table": "points", "dimension": 1},
        ),
        (
            "interp_fir_filter_xxx",
            {"type": kind, "interp": settings.samples_per_symbol, "taps": "tx_taps"},
        ),
        ("blocks_file_sink", {"type": "complex", "file": "samples.cf32"}),
    ]
    names = [f"{block}_0" for block, _ in chain]
    options = {"id": "transmitter", "generate_options": "no_gui", "run_options": "run"}
    flowgraph = {
        "options": {"parameters": options, "states": _placed(0, 0)},
        "blocks": [
            *(
                _block(name, "variable", {"value": values.tolist()}, i + 1, 0)
                for i, (name, values) in enumerate(variables.items())
            ),
            *(_block(names[i], block, values, i % 4, 1 + i // 4) for i, (block, values) in enumerate(chain)),
        ],
        "connections": [[source, "0", sink, "0"] for source, sink in pairwise(names)],
        "metadata": {"file_format": 1},
    }
    files = {"transmitter.grc": yaml.safe_dump(flowgraph, sort_keys=False).encode()}
    for name, taps in (("tx", tx_taps), ("rx", rx_taps)):
        files[f"gnuradio_{name}_taps.csv"] = f"restype,fir\ntaps,{','.join(map(str, taps.tolist()))}\n".encode()
    return files | note("gnuradio", _NOTE)


def _block(name: str, kind: str, parameters: dict[str, Any], column: int, row: int) -> dict[str, Any]:
    texts = {key: str(value) for key, value in parameters.items()}
    return {"name": name, "id": kind, "parameters": texts, "states": _placed(column, row)}


def _placed(column: int, row: int) -> dict[str, Any]:
    return {"coordinate": [16 + 264 * column, 16 + 160 * row], "rotation": 0, "state": "enabled"}
