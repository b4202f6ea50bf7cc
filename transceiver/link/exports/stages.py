"""How the exports hold what follows the modulator: peak reduction and predistortion."""

import numpy as np
import torch
from numpy.typing import NDArray

from transceiver.exports.arrays import mat_files as plain_mat_files
from transceiver.exports.arrays import npz_files as plain_npz_files
from transceiver.exports.csv import csv_files as plain_csv_files
from transceiver.exports.csv import table
from transceiver.exports.readme import note
from transceiver.link.exports.vector import link_vector
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.waveform.file import Waveform


def stage_arrays(link: Link) -> dict[str, NDArray[np.float64]]:
    """Each as a matrix."""
    arrays = {name: rows for part, block in link.later_stages() for name, rows in part.exported(block).items()}
    if link.transmitter.peak_canceller:
        arrays["peak_reduction_gain"] = np.array([[link.transmitter.stage_gain]])
    return arrays


def csv_files(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, bytes]:
    """One file for each array."""
    matrices = stage_arrays(Link.of(waveform, settings))
    tables = {name: {f"column{i}": column for i, column in enumerate(rows.T)} for name, rows in matrices.items()}
    files = plain_csv_files(waveform, settings) | {f"{name}.csv": table(columns) for name, columns in tables.items()}
    for name in ("peak_reduction", "predistortion"):
        if any(key.startswith(name) for key in matrices):
            files["README-csv.txt"] += (
                f"README-{name.replace('_', '-')}.txt explains the files {name}_*.csv.\n".encode()
            )
    return files


def npz_files(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, bytes]:
    """waveform.npz."""
    return plain_npz_files(waveform, settings, stage_arrays(Link.of(waveform, settings)))


def mat_files(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, bytes]:
    """waveform.mat."""
    link = Link.of(waveform, settings)
    return plain_mat_files(waveform, settings, stage_arrays(link), link_vector(waveform, link))


def stage_notes(waveform: Waveform, link: Link) -> dict[str, bytes]:
    """Notes from which our own stages can be built, and their test vectors."""
    files, transmitter = {}, link.transmitter
    given = torch.from_numpy(link_vector(waveform, link).samples).to(torch.complex64)[None]
    for part, block in link.later_stages():
        if form := part.numpy_form():
            is_last = block is transmitter.predistorter
            [sent] = (transmitter.predistort(given) if is_last else block(given) * transmitter.stage_gain).numpy()
            files[f"test_vector/{form.__name__}.csv"] = table({"re": sent.real, "im": sent.imag})
            files |= note(part.name, *part.specification(block))
    return files
