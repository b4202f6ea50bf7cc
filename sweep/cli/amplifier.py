"""`sweep amplifier`: how an amplifier's IQ records are understood."""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from sweep.cli.options import Force, Json, Plot, flags_named, picture_format
from transceiver.core.output import write_file
from transceiver.core.units import shown_hz
from transceiver.impairments.amplifier.memory import Fit
from transceiver.impairments.amplifier.records import RecordOptions, fit_files

_LEVELS_DB = (-24, -18, -15, -12, -10, -8, -6, -4, -2, 0)  # against the highest input
_MOST_DOTS = 5000
_VARIABLE = "Which vector or column, or two of I and Q, as in CH1,CH2."


def amplifier(
    given: Annotated[Path, Argument(metavar="INPUT", help="The IQ samples that went in: CSV, .mat, .npy or SigMF.")],
    taken: Annotated[Path, Argument(metavar="OUTPUT", help="Those that came out.")],
    sample_rate_hz: Annotated[str | None, Option(metavar="X", help="Of both, as in 983.04e6 or 10GHz.")] = None,
    input_variable: Annotated[str | None, Option(metavar="NAME", help=_VARIABLE)] = None,
    output_variable: Annotated[str | None, Option(metavar="NAME", help=_VARIABLE)] = None,
    plot: Plot = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Fit an amplifier with memory to records of its input and output, and show the fit."""
    kind = plot and picture_format(plot)
    options = {"sample_rate_hz": sample_rate_hz, "input_variable": input_variable, "output_variable": output_variable}
    with flags_named():
        fit, remarks = fit_files(str(given), str(taken), RecordOptions.nested(options))
    if plot and kind:
        write_file(plot, _picture(fit, kind), force)
    refusal = [f"An experiment would refuse these records. {doubt}"] if (doubt := fit.model.saturation.doubt) else []
    found = _figures(fit) | {"notes": remarks + fit.doubts + refusal}
    print(json.dumps(found, indent=1) if as_json else _described(found))


def _top(fit: Fit) -> float:
    """What outputs are shown against: saturation, or the highest output if the records do not tell that."""
    saturation = fit.model.saturation
    return saturation.highest if saturation.doubt else saturation.level


def _figures(fit: Fit) -> dict[str, Any]:
    model, amplitude = fit.model, 10 ** (np.array(_LEVELS_DB) / 20)
    output, saturation = model.static_output(amplitude), model.saturation
    backoff_db = float(10 * np.log10(saturation.level**2 / np.mean(np.abs(fit.output) ** 2)))
    return {
        "nmse_db": fit.nmse_db,
        "memoryless_nmse_db": fit.memoryless_nmse_db,
        "samples": len(fit.input),
        "sample_rate_hz": model.sample_rate_hz,
        "band_hz": model.band_hz,
        "delay_samples": fit.delay_samples,
        "gain_db": fit.gain_db,
        "backoff_db": None if saturation.doubt else backoff_db,
        "headroom_db": None if saturation.doubt else saturation.headroom_db,
        "input_db": _LEVELS_DB,
        "output_db": (20 * np.log10(np.abs(output) / _top(fit))).tolist(),
        "phase_degrees": np.degrees(np.angle(output / output[0])).tolist(),
    }


def _described(found: dict[str, Any]) -> str:
    low, high = (f"{'-' * (edge < 0)}{shown_hz(max(abs(edge), 1))}" for edge in found["band_hz"])
    rows = zip(found["input_db"], found["output_db"], found["phase_degrees"], strict=True)
    return "\n".join(
        [
            f"{found['samples']:,} samples at {shown_hz(found['sample_rate_hz'])}, with a signal from {low} to {high}.",
            f"The output is {found['delay_samples']:.2f} samples late, with a gain of {found['gain_db']:.2f} dB.",
            _against_saturation(found["backoff_db"], found["headroom_db"]),
            *found["notes"],
            "",
            "NMSE on the last fifth, which was left out of the fit:",
            f"  with memory     {found['nmse_db']:6.1f} dB",
            f"  without memory  {found['memoryless_nmse_db']:6.1f} dB",
            "",
            "input, dB   AM/AM, dB   AM/PM, degrees",
            *(f"{level:9.0f}{output:12.2f}{phase:17.1f}" for level, output, phase in rows),
        ]
    )


def _against_saturation(backoff_db: float | None, headroom_db: float | None) -> str:
    if backoff_db is None:
        return "The records do not tell where it saturates, so AM/AM counts from the highest output."
    peaks = f"That is extrapolated to {headroom_db:.1f} dB above its peaks." if headroom_db else "Its peaks reach that."
    return f"Its mean is {backoff_db:.1f} dB below saturation, from which back-off counts. {peaks}"


def _picture(fit: Fit, kind: str) -> bytes:
    from transceiver.plots import drawing

    figure, (magnitude, phase) = drawing.panels(1, 2, height=4.2, width=5)
    some, amplitude = slice(None, None, len(fit.input) // _MOST_DOTS + 1), np.linspace(0.01, 1, 200)
    styles: list[dict[str, Any]] = [
        {"label": "recorded", "marker": ".", "linestyle": "", "color": "0.6"},
        {"label": "model", "marker": ",", "linestyle": ""},
        {"label": "its mean curve", "color": "black"},
    ]
    inputs = fit.input[some], fit.input[some], amplitude
    outputs = fit.output[some], fit.model.output(fit.input)[some], fit.model.static_output(amplitude)
    for x, y, style in zip(inputs, outputs, styles, strict=True):
        magnitude.plot(np.abs(x), np.abs(y) / _top(fit), markersize=2, **style)
        phase.plot(np.abs(x), np.degrees(np.angle(y * x.conj())), markersize=2, **style)
    magnitude.set(title="AM/AM", xlabel="Input amplitude, over its highest", ylabel="Output, over the curve's top")
    phase.set(title="AM/PM", xlabel="Input amplitude, over its highest", ylabel="Degrees", ylim=(-45, 45))
    drawing.legend(magnitude, "lower right")
    return drawing.picture(figure, kind)
