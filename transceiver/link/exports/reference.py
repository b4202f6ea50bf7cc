"""The format `reference`: a modem in NumPy, its data, and a test vector after each of its stages."""

import io
from importlib import resources
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from transceiver.core.errors import InputError
from transceiver.core.randomness import stream
from transceiver.exports.csv import table
from transceiver.exports.readme import note
from transceiver.link.evaluation import working_ebn0_db
from transceiver.link.exports import reference_modem
from transceiver.link.exports.stages import stage_arrays
from transceiver.link.link import Link
from transceiver.link.receiver import Receiver, code_of
from transceiver.link.settings import SingleCarrierSettings
from transceiver.parts import Demapper, TransmitterStage
from transceiver.receiver.demappers.gaussian import PhaseNoiseDemapper
from transceiver.waveform.file import Waveform

_MARGIN_DB = 2  # of the test vector's Eb/N0, so that it decodes
_STAGES = {
    "information_bits": "codeword after codeword",
    "coded_bits": "after the code and its rate matching",
    "interleaved_bits": "after the interleaver, if there is one",
    "scrambled_bits": "with those that fill up the last block",
    "data_symbols": "without pilots",
    "blocks": "with pilots, prefix and any training block",
    "filtered": "samples, to the end of the filter's tail",
    "peak_reduced": "samples",
    "predistorted": "samples",
    "received": "samples, with noise and phase noise",
    "sampled": "after the receive filter, with the prefix, and not yet scaled",
    "equalised": "with pilots, without prefix and training block",
    "tracked": "with pilots, without prefix",
    "refined": "the same",
    "llrs": "of all data symbols, with the bits that fill up the last block",
    "descrambled_llrs": "of whole codewords, still interleaved",
    "decoded_bits": "the information bits",
}


def reference_files(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, bytes]:
    """reference/ and test_vector/stages/."""
    ends = [*settings.parts(TransmitterStage), *settings.parts(Demapper)]
    if plugins := ", ".join(part.name for part in ends if part.key() in settings.sources()):
        raise InputError(f"--format reference: it cannot hold {plugins}, whose code is in a plug-in.")
    link = Link.of(waveform, settings)
    data = {name: np.asarray(values) for name, values in _data(waveform, link).items()}
    np.savez(archive := io.BytesIO(), allow_pickle=False, **data)
    ebn0_db = working_ebn0_db(waveform, settings) + _MARGIN_DB
    noise_variance = float(link.noise_variance(torch.tensor(ebn0_db)))
    stages = _stage_values(reference_modem.Modem(data), link, noise_variance)
    names = {name: f"{number:02}_{name}.csv" for number, name in enumerate(stages, 1)}
    listed = "".join(f"\n            {names[name]:<26}{one.size:>8,}  {_STAGES[name]}" for name, one in stages.items())
    text = f"""
        reference/modem.py is the whole transmitter and receiver, and reference/modem.npz holds its data.
        It needs Python 3.10 or later and NumPy. Bits are information bits [codeword, k]. On the test vector:

            python reference/modem.py transmit reference/bits.npy sent.npy
            python reference/modem.py receive reference/received.npy decoded.npy

        test_vector/stages/ has what leaves each of its stages, one value a row, in the order of time. Between the two
        ends, the samples meet both oscillators, and noise of variance {noise_variance:.6g} (Eb/N0 {ebn0_db:.2f} dB).

            {"file":<26}{"values":>8}{listed}
        """
    return {
        "reference/modem.py": resources.files("transceiver.link.exports").joinpath("reference_modem.py").read_bytes(),
        "reference/modem.npz": archive.getvalue(),
        "reference/bits.npy": _npy(stages["information_bits"]),
        "reference/received.npy": _npy(stages["received"]),
        **{f"test_vector/stages/{names[name]}": _stage_table(name, values) for name, values in stages.items()},
        **note("reference", text),
    }


def _data(waveform: Waveform, link: Link) -> dict[str, Any]:
    settings, frame, demapper = link.settings, link.frame, link.settings.demapper_part
    code = code_of(settings)
    data = waveform.arrays() | stage_arrays(link)
    data |= {f"demapper.{name}": np.array(values) for name, values in waveform.demapper_weights.items()}
    more = {
        **{f"code_{name}": getattr(code, name) for name in ("shifts", "z", "k", "n", "iterations")},
        "code_rows": code.bits_per_symbol,
        "samples_per_symbol": settings.samples_per_symbol,
        "delay": link.delay,
        **{name: getattr(frame, name) for name in ("symbols", "prefix")},
        **{name: getattr(frame, name).numpy() for name in ("ptrs", "ptrs_index", "residual", "residual_index")},
        "tracker_window": settings.tracker.window,
        "demapper": demapper.name,
        "feedback_rounds": settings.receiver.iterations,
    }
    if demapper.trained:
        more["demapper_layers"] = len(waveform.demapper_weights) // 2
    if isinstance(demapper, PhaseNoiseDemapper):
        more["likelihood_scale"] = demapper.scale
    if link.refiner:
        more["tracker_passes"] = settings.tracker.passes
    if link.equaliser:
        more |= {"equaliser_interval": settings.equaliser.interval, "equaliser_size": link.equaliser.size}
    if feedback := Receiver(link, code).feedback:
        more |= {"feedback_centres": feedback.centres.numpy(), "feedback_scatter": feedback.scatter.numpy()}
    return data | more


def _stage_values(modem: reference_modem.Modem, link: Link, noise_variance: float) -> dict[str, NDArray[Any]]:
    """Of as many codewords as a block holds."""
    rng = stream(0, "start", "cpu")
    bits = torch.randint(2, (max(modem.bits_per_block // modem.code.n, 1), modem.code.k), generator=rng).numpy()
    sent = modem.transmit(bits)
    stages = modem.stages
    phasor, noise, tx_phasor = link.chain.draw(1, len(sent), rng, rng.device)
    if "predistorted" in stages:  # as a perfect amplifier would leave it
        sent = stages.get("peak_reduced", stages["filtered"])
    turned = sent * (phasor if tx_phasor is None else phasor * tx_phasor)[0].numpy()
    modem.receive(turned + (noise_variance / 2) ** 0.5 * noise[0].numpy(), noise_variance)
    return stages | modem.stages


def _stage_table(name: str, values: NDArray[Any]) -> bytes:
    flat = np.ravel(values)
    if np.iscomplexobj(flat):
        return table({"re": flat.real.round(7), "im": flat.imag.round(7)})
    return table({"bit": flat} if name.endswith("bits") else {"llr": flat.round(5)})


def _npy(values: NDArray[Any]) -> bytes:
    np.save(file := io.BytesIO(), values)
    return file.getvalue()
