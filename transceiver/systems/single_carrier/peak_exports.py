"""How the exports hold peak reduction."""

import numpy as np
import torch
from numpy.typing import NDArray

from transceiver.exports.arrays import mat_files as plain_mat_files
from transceiver.exports.arrays import npz_files as plain_npz_files
from transceiver.exports.csv import csv_files as plain_csv_files
from transceiver.exports.csv import table
from transceiver.exports.readme import note
from transceiver.exports.test_vector import vector_of
from transceiver.systems.single_carrier.link import Link
from transceiver.systems.single_carrier.settings import SingleCarrierSettings
from transceiver.waveform.file import Waveform


def peak_reduction_arrays(link: Link) -> dict[str, NDArray[np.float64]]:
    """Each as a matrix. There are none without peak reduction."""
    if not (canceller := link.peak_canceller):
        return {}
    return {
        "peak_reduction_thresholds": canceller.thresholds.double().numpy()[:, None],
        "peak_reduction_pulses": canceller.pulses.flatten(0, 1).double().numpy(),
        "peak_reduction_interpolator": canceller.interpolator.double().numpy(),
        "peak_reduction_gain": np.array([[link.chain.stage_gain]]),
    }


def csv_files(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, bytes]:
    """One file for each array."""
    matrices = peak_reduction_arrays(Link.of(waveform, settings))
    tables = {name: {f"column{i}": column for i, column in enumerate(rows.T)} for name, rows in matrices.items()}
    files = plain_csv_files(waveform, settings) | {f"{name}.csv": table(columns) for name, columns in tables.items()}
    if matrices:
        files["README-csv.txt"] += b"README-peak-reduction.txt explains the files peak_reduction_*.csv.\n"
    return files


def npz_files(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, bytes]:
    """waveform.npz."""
    return plain_npz_files(waveform, settings, peak_reduction_arrays(Link.of(waveform, settings)))


def mat_files(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, bytes]:
    """waveform.mat."""
    return plain_mat_files(waveform, settings, peak_reduction_arrays(Link.of(waveform, settings)))


def specification(waveform: Waveform, link: Link) -> dict[str, bytes]:
    """A note from which the circuit can be built, and its test vector."""
    if not (canceller := link.peak_canceller):
        return {}
    (passes, places, taps), m = canceller.pulses.shape, link.settings.samples_per_symbol
    given = torch.from_numpy(vector_of(waveform, m).samples).to(torch.complex64)
    reduced = (canceller(given[None])[0] * (link.chain.stage_gain or 1)).numpy()
    text = f"""
        Peak reduction follows the transmit filter. The formats csv, npz and mat hold its values as four matrices,
        whose names begin with peak_reduction_. Rows and columns count from 0, and samples beyond the ends are 0.
        Sample 0 is the filter's first output for the first symbol. Each of {passes} passes, p, turns x into y:

        1. Interpolate: v[{places // m} n + s] is the sum over t of interpolator[s, t] x[n + t - 2].
        2. Place i is a peak if |v[i]| > thresholds[p], |v[i]| >= |v[i - 1]| and |v[i]| > |v[i + 1]|.
           Its excess is e = v[i] (1 - thresholds[p] / |v[i]|).
        3. Begin with y = x. For each peak, with n = i div {places // m} and for every t below {taps}, subtract
           e pulses[{places} p + i mod {places}, t] from y[n + t - {taps // 2 - 1}].

        Multiply the last pass's output by gain. A causal circuit gives the same, {canceller.delay} samples later.
        For test_vector/samples.csv, it gives test_vector/peak_reduced.csv, to about 1e-5.
        """
    vector = table({"re": reduced.real, "im": reduced.imag})
    return {"test_vector/peak_reduced.csv": vector} | note("peak-reduction", text)
