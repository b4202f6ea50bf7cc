"""The format `reference`: a modem in NumPy, its data, and a test vector after each of its stages."""

import ast
import inspect
import io
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from transceiver.codes.bch import Bch
from transceiver.core.errors import InputError
from transceiver.core.randomness import stream
from transceiver.exports.csv import table
from transceiver.exports.readme import note
from transceiver.link.decoder import Decoder, code_parts
from transceiver.link.evaluation import working_ebn0_db
from transceiver.link.exports import reference_modem
from transceiver.link.exports.stages import stage_arrays
from transceiver.link.families.family import Family
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.parts.kinds import Code, Demapper, Tracker, TransmitterStage
from transceiver.transmitter.predistortion import Predistortion
from transceiver.waveform.file import Waveform

_MARGIN_DB = 2  # of the test vector's Eb/N0, so that it decodes
_ROLES = {
    "code": Code,
    "outer": Bch,
    "modulator": Family,
    "stage": TransmitterStage,
    "predistorter": Predistortion,
    "tracker": Tracker,
    "demapper": Demapper,
}
_STAGES = {
    "information_bits": "codeword after codeword",
    "outer_coded_bits": "with the outer code's parity bits",
    "coded_bits": "after the code and its rate matching",
    "interleaved_bits": "after the interleaver, if there is one",
    "scrambled_bits": "with those that fill up the last block",
    "spread_bits": "the same, with the codewords' symbols interleaved",
    "data_symbols": "without pilots",
    "blocks": "with pilots, prefix and any training block",
    "filtered": "samples, to the end of their tail",
    "peak_reduced": "samples",
    "predistorted": "samples",
    "received": "samples, with noise and phase noise",
    "sampled": "after the demodulator, with the prefix, and not yet scaled",
    "equalised": "with pilots, without training block; only a trellis gets the prefix",
    "tracked": "with pilots, without prefix",
    "refined": "the same",
    "llrs": "of all data symbols, with the bits that fill up the last block",
    "descrambled_llrs": "codeword after codeword, each still interleaved",
    "decoded_bits": "the information bits",
}


def reference_files(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, bytes]:
    """reference/ and test_vector/stages/."""
    link, codes = Link.of(waveform, settings), code_parts(settings)
    parts = [*codes, *link.modem_parts()]
    if plugins := ", ".join(part.name for part, _ in parts if not part.numpy_form()):
        raise InputError(f"--format reference: it cannot hold {plugins}, whose code is in a plug-in.")
    forms: dict[str, Any] = {
        role: part.numpy_form() for role, kind in _ROLES.items() for part, _ in parts if isinstance(part, kind)
    }
    forms["receiver"], feedback = settings.family_part.numpy_receiver()
    forms |= {"feedback": feedback} if settings.receiver.iterations else {}
    data = _data(waveform, link, Decoder(link, codes[-1][1]))
    data |= {name: values for part, block in parts for name, values in part.exported(block).items()}
    data = {name: np.asarray(values) for name, values in data.items()}
    np.savez(archive := io.BytesIO(), allow_pickle=False, **data)
    ebn0_db = working_ebn0_db(waveform, settings) + _MARGIN_DB
    noise_variance = float(link.noise_variance(torch.tensor(ebn0_db)))
    stages = _stage_values(reference_modem.Modem(reference_modem.Parts(**forms), data), link, noise_variance)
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
        "reference/modem.py": _program(forms).encode(),
        "reference/modem.npz": archive.getvalue(),
        "reference/bits.npy": _npy(stages["information_bits"]),
        "reference/received.npy": _npy(stages["received"]),
        **{f"test_vector/stages/{names[name]}": _stage_table(name, values) for name, values in stages.items()},
        **note("reference", text),
    }


def _program(forms: dict[str, Any]) -> str:
    """What all waveforms share, joined with the NumPy forms of this one's parts."""
    head = inspect.getsource(reference_modem).partition("\nfrom transceiver")[0]
    parts = "".join(f"    {role}={form.__name__},\n" for role, form in forms.items())
    tail = f'PARTS = Parts(\n{parts})\n\nif __name__ == "__main__":\n    main(PARTS)\n'
    return "\n\n".join([f"{head}\nArray = Any\n", *_sources([*forms.values(), reference_modem.main], set()), tail])


def _sources(definitions: Iterable[Any], done: set[Any]) -> Iterator[str]:
    """That of each function or class, after those of ours that it names."""
    for one in definitions:
        if callable(one) and getattr(one, "__module__", "").startswith("transceiver.") and one not in done:
            done.add(one)
            source, known = inspect.getsource(one), vars(sys.modules[one.__module__])
            names = (node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name))
            yield from _sources(map(known.get, names), done)
            yield source


def _data(waveform: Waveform, link: Link, decoder: Decoder) -> dict[str, Any]:
    """What belongs to no part."""
    settings, frame = link.settings, link.frame
    data: dict[str, Any] = waveform.arrays() | stage_arrays(link)
    data |= {name: getattr(frame, name).numpy() for name in ("ptrs", "ptrs_index", "residual", "residual_index")}
    data |= {"samples_per_symbol": settings.samples_per_symbol, "symbols": frame.symbols, "prefix": frame.prefix}
    data |= {"spread": settings.code.spread, "feedback_rounds": settings.receiver.iterations}
    data |= link.receiver.exported()
    if feedback := decoder.feedback:
        data |= {"feedback_centres": feedback.centres.numpy(), "feedback_scatter": feedback.scatter.numpy()}
        data["feedback_window"] = feedback.window_symbols
    return data


def _stage_values(modem: reference_modem.Modem, link: Link, noise_variance: float) -> dict[str, NDArray[Any]]:
    """Of as many codewords as a block holds. If they are spread, of at least a group and two more."""
    rng, least = stream(0, "start", "cpu"), modem.spread + 2 if modem.spread > 1 else 1
    bits = torch.randint(2, (max(modem.bits_per_block // modem.code.n, least), modem.code.k), generator=rng).numpy()
    sent = modem.transmit(bits)
    stages = modem.stages
    phasor, noise, tx_phasor, _ = link.chain.draw(1, len(sent), rng, rng.device)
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
