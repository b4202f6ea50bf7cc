"""How the exports hold what follows the transmit filter: peak reduction and predistortion."""

import numpy as np
import torch
from numpy.typing import NDArray

from transceiver.exports.arrays import mat_files as plain_mat_files
from transceiver.exports.arrays import npz_files as plain_npz_files
from transceiver.exports.csv import csv_files as plain_csv_files
from transceiver.exports.csv import table
from transceiver.exports.readme import note
from transceiver.exports.test_vector import vector_of
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.waveform.file import Waveform


def stage_arrays(link: Link) -> dict[str, NDArray[np.float64]]:
    """Each as a matrix."""
    return _peak_reduction_arrays(link) | _predistortion_arrays(link)


def _predistortion_arrays(link: Link) -> dict[str, NDArray[np.float64]]:
    if not ((predistorter := link.chain.predistorter) and link.amplifier):
        return {}
    re, im = predistorter.coefficients.double().numpy().transpose(2, 0, 1)
    scale = float(predistorter.scale(link.amplifier.backoff_db))
    return {"predistortion_re": re, "predistortion_im": im, "predistortion_scale": np.array([[scale]])}


def _peak_reduction_arrays(link: Link) -> dict[str, NDArray[np.float64]]:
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
    return plain_mat_files(waveform, settings, stage_arrays(Link.of(waveform, settings)))


def specification(waveform: Waveform, link: Link) -> dict[str, bytes]:
    """Notes from which the circuits can be built, and their test vectors."""
    return _peak_reduction_note(waveform, link) | _predistortion_note(waveform, link)


def _predistortion_note(waveform: Waveform, link: Link) -> dict[str, bytes]:
    if not ((predistorter := link.chain.predistorter) and link.amplifier):
        return {}
    given = torch.from_numpy(vector_of(waveform, link.settings.samples_per_symbol).samples).to(torch.complex64)
    predistorted, memory = link.chain.predistort(given[None])[0].numpy(), predistorter.memory
    text = f"""
        Predistortion comes last, just ahead of the DAC. The formats csv, npz and mat hold its values as three
        matrices, whose names begin with predistortion_. With c = re + j im and a[n] = min(scale |x[n]|, 1), it gives

            y[n] = x[n] + the sum over k and l of c[k, l + {memory}] x[n - l] a[n - l]^k,
            for k from 0 to {predistorter.order - 1} and l from -{memory} to {memory}.

        Rows and columns count from 0, and samples beyond the ends are 0. Set the gain ahead of the amplifier so that
        its mean output is {float(link.amplifier.backoff_db):.2f} dB below saturation.
        For each dB more of back-off, lower scale by 1 dB.
        For test_vector/samples.csv, it gives test_vector/predistorted.csv, to about 1e-4.
        """
    vector = table({"re": predistorted.real, "im": predistorted.imag})
    return {"test_vector/predistorted.csv": vector} | note("predistortion", text)


def _peak_reduction_note(waveform: Waveform, link: Link) -> dict[str, bytes]:
    if not (canceller := link.peak_canceller):
        return {}
    (passes, places, taps), m = canceller.pulses.shape, link.settings.samples_per_symbol
    given = torch.from_numpy(vector_of(waveform, m).samples).to(torch.complex64)
    after = ", after the plug-ins' stages (which the test vector leaves out)," * (len(link.chain.stages) > 1)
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

        Multiply the last pass's output{after} by gain.
        A causal circuit gives the same, {canceller.delay} samples later.
        For test_vector/samples.csv, it gives test_vector/peak_reduced.csv, to about 1e-5.
        """
    vector = table({"re": reduced.real, "im": reduced.imag})
    return {"test_vector/peak_reduced.csv": vector} | note("peak-reduction", text)
