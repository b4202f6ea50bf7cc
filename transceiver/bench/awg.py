"""The format `awg`: the test signal, at a generator's sample rate and in a length that it can loop."""

import io
import math

import numpy as np

from transceiver.bench.layout import FRAMES, MOST_PADDING, MOST_SAMPLES, Layout
from transceiver.bench.looping import joined
from transceiver.core.errors import InputError
from transceiver.core.notes import notes
from transceiver.core.units import shown_hz
from transceiver.exports.awg_options import AwgOptions
from transceiver.exports.readme import note
from transceiver.exports.sigmf import Annotation, recording
from transceiver.link.settings import SingleCarrierSettings
from transceiver.waveform.file import Waveform

_CLOSE_PPM = 0.05  # of the symbol rate


def awg_files(waveform: Waveform, settings: SingleCarrierSettings, options: AwgOptions) -> dict[str, bytes]:
    """SigMF, CSV and 16-bit words of the same samples, and the bits that they carry."""
    from scipy.signal import resample

    symbol_rate_hz = settings.symbol_rate_ghz * 1e9
    rate_hz = options.sample_rate_hz or symbol_rate_hz * settings.samples_per_symbol
    if rate_hz < (band_hz := (1 + settings.excess_bandwidth) * symbol_rate_hz):
        raise InputError(f"--sample-rate-hz is {shown_hz(rate_hz)}, but the signal is {shown_hz(band_hz)} wide.")
    layout = Layout(waveform, settings)
    unpadded, per_symbol = len(joined(layout.whole(0))), rate_hz / symbol_rate_hz
    if unpadded * per_symbol > MOST_SAMPLES:
        most = shown_hz(MOST_SAMPLES / unpadded * symbol_rate_hz)
        raise InputError(f"--sample-rate-hz: the limit is {MOST_SAMPLES:,} samples, which this signal has at {most}.")
    padding, count, off_ppm = _fitted(unpadded, per_symbol, options.granularity)
    samples = resample(layout.loop.samples(layout.whole(padding), predistorted=True).numpy(), count)
    pairs = np.stack([samples.real, samples.imag], 1)
    pairs /= np.abs(pairs).max()
    if settings.predistortion.is_on and per_symbol < settings.samples_per_symbol:
        lowest = shown_hz(settings.samples_per_symbol * symbol_rate_hz)
        notes.warning(f"Below a sample rate of {lowest}, part of the predistortion outside the band is cut off.")

    head = layout.prefix + len(layout.preamble)
    parts = [("preamble", index * layout.span, head) for index in range(FRAMES + 1)]
    parts += [(f"frame {index}", index * layout.span + head, layout.span - head) for index in range(FRAMES)]
    ratio = count / (unpadded + padding)
    annotations = [Annotation(label, round(start * ratio), math.floor(size * ratio)) for label, start, size in parts]
    title = f"A test signal of {FRAMES} frames, to be looped"
    files = recording(pairs @ [1, 1j], rate_hz, settings.carrier_ghz * 1e9, title, annotations, stem="awg")
    np.savetxt(table := io.BytesIO(), pairs, "%.6f", ",")
    np.save(bits := io.BytesIO(), layout.bits.flatten(0, 1).numpy())
    rms_db = 10 * np.log10(np.square(pairs).sum(1).mean())
    text = f"""
        A test signal for an arbitrary waveform generator. Play it in a loop at {rate_hz:.10g} samples a second,
        record what arrives, and run:

            sweep analyse RECORDING --waveform waveform.json

        It has {count:,} samples, a multiple of {options.granularity}, and its end joins its start without a seam.
        Its symbol rate is {symbol_rate_hz:.10g} Bd, to within {max(off_ppm, 0.01):.2f} ppm. The largest I or Q is 1,
        and the RMS magnitude is {-rms_db:.2f} dB below that. It has passed every stage of the transmitter.

        awg.sigmf-data  32-bit floats, I then Q, little-endian. awg.sigmf-meta marks the preambles and frames.
        awg.csv         The same as rows of I,Q, with no heading.
        awg_int16.bin   The same times 32767, as 16-bit integers, I then Q, little-endian.
        awg_bits.npy    The information bits [codeword, k] that it carries.

        There are {FRAMES} frames, each between two preambles, and then {padding} symbols of padding. A preamble is
        {len(layout.preamble)} of the constellation's points behind a cyclic prefix of {layout.prefix}.
        A frame is {layout.blocks} blocks with {layout.codewords} codewords, and zeros after them.
        The scrambler starts anew in each frame.
        """
    if layout.link.modulator.is_cyclic:
        text += "A preamble is sent as one block of DFT-s-OFDM, with the waveform's own spectrum and window.\n        "
        text += "It has QPSK in place of two points.\n        " * (settings.bits_per_symbol == 1)
    if settings.code.spread > 1:
        text += f"A frame's codewords are spread in whole groups of {settings.code.spread}.\n"
    return files | {
        "awg.csv": table.getvalue(),
        "awg_int16.bin": np.round(32767 * pairs).astype("<i2").tobytes(),
        "awg_bits.npy": bits.getvalue(),
        **note("awg", text),
    }


def _fitted(symbols: int, samples_per_symbol: float, granularity: int) -> tuple[int, int, float]:
    """The least padding that fills whole granules, the samples that this makes, and the symbol rate's error in ppm."""
    exact = (symbols + np.arange(MOST_PADDING + 1)) * samples_per_symbol
    counts = np.round(exact / granularity) * granularity
    off_ppm = 1e6 * np.abs(exact / counts - 1)
    padding = int(np.maximum(off_ppm, _CLOSE_PPM).argmin())
    return padding, int(counts[padding]), float(off_ppm[padding])
