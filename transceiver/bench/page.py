"""What an analysis leaves in a folder: a page, and the hardware as files that experiments.yaml takes."""

from collections.abc import Iterator
from importlib import resources
from pathlib import Path

import jinja2
import numpy as np
import yaml

from transceiver.bench import wording
from transceiver.bench.analysis import Analysis
from transceiver.exports.csv import table
from transceiver.plots import ReportFigure, drawing

_MOST_DOTS = 8000


def analysis_files(found: Analysis, folder: Path, waveform_name: str = "") -> dict[str, bytes]:
    """analysis.html, response.csv and phase_noise.csv, which are to go into this folder."""
    settings, hardware = found.layout.settings, found.hardware
    symbol_rate_hz = settings.symbol_rate_ghz * 1e9
    cycles, db, degrees = hardware.response()
    response = {
        "frequency (Hz)": np.round(settings.carrier_ghz * 1e9 + cycles * symbol_rate_hz, 3),
        "level (dB)": db.round(3),
        "phase (deg)": degrees.round(2),
    }
    offset_hz, dbc_per_hz, _ = hardware.noise.phase_noise(symbol_rate_hz)
    phase_noise = table({"Offset (Hz)": offset_hz.round(3), "Phase Noise (dBc/Hz)": dbc_per_hz.round(2)})
    fixed = {key: settings.value(key) for key in ("carrier_ghz", "symbol_rate_ghz", "excess_bandwidth")}
    fixed |= {key: value for key, value in settings.changed().items() if key in ("family", "frame.spacing_khz")}
    fixed["channel.response"] = (folder / "response.csv").as_posix()
    fixed |= {"phase_noise.tx": (folder / "phase_noise.csv").as_posix(), "phase_noise.rx": "none"}
    template = resources.files("transceiver.bench").joinpath("page.html").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True).render(
        name=found.name,
        verdict=wording.verdict(found.columns),
        summary=wording.summary(found.columns),
        rows=wording.rows(found.columns),
        notes=found.notes,
        figures=_figures(found),
        waveform_name=waveform_name,
        settings=settings,
        experiment=yaml.safe_dump({"experiments": {"bench": {"fixed": fixed}}}, sort_keys=False, allow_unicode=True),
        data_url=drawing.data_url,
        narrowed=drawing.narrowed,
    )
    return {
        "analysis.html": page.encode(),
        "response.csv": table(response),
        "phase_noise.csv": f"Carrier Frequency (Hz),{settings.carrier_ghz * 1e9:.0f}\n".encode() + phase_noise,
    }


def _figures(found: Analysis) -> Iterator[ReportFigure]:
    settings, hardware = found.layout.settings, found.hardware
    symbol_rate_hz = settings.symbol_rate_ghz * 1e9

    figure, [axes] = drawing.panels(1, 1, height=4.2, width=6.4)
    dots, points = found.symbols[:_MOST_DOTS], found.layout.link.constellation.points.numpy()
    axes.plot(dots.real, dots.imag, ".", markersize=1.5, color="0.55", rasterized=True)
    drawing.constellation(axes, points, labelled=False)
    axes.set(xlabel="In phase", ylabel="Quadrature")
    yield ReportFigure(
        "Constellation", "Symbols of the first steady frame as they reach the demapper, and the points.", figure
    )

    figure, [axes] = drawing.panels(1, 1, height=4.2, width=6.4)
    hz, density = found.spectrum
    axes.plot(hz / 1e9, 10 * np.log10(np.maximum(density / density.max(), 1e-12)), linewidth=1)
    axes.set(xlabel="Frequency in the recording (GHz)", ylabel="dB")
    yield ReportFigure("Spectrum", "That of the same frame as it was recorded, without its DC offset.", figure)

    figure, (level, phase) = drawing.panels(2, 1, height=2.1, width=6.4)
    cycles, db, degrees = hardware.response()
    for axes, values, label in ((level, db, "dB"), (phase, degrees, "Degrees")):
        axes.plot(cycles * settings.symbol_rate_ghz, values, linewidth=1)
        axes.set(ylabel=label)
    phase.set(xlabel="Offset from the carrier (GHz)")
    yield ReportFigure("Response", "It is held at the band's edges, where too little is sent to measure it.", figure)

    figure, [axes] = drawing.panels(1, 1, height=4.2, width=6.4)
    degrees = np.degrees(hardware.first_phase)
    axes.plot(np.arange(len(degrees))[::8] / symbol_rate_hz * 1e6, degrees[::8], linewidth=1)
    axes.set(xlabel="Time (µs)", ylabel="Degrees")
    yield ReportFigure("Phase", "In the same frame, smoothed, and without the carrier offset.", figure)

    figure, [axes] = drawing.panels(1, 1, height=4.2, width=6.4)
    offset_hz, dbc_per_hz, is_hidden = hardware.noise.phase_noise(symbol_rate_hz)
    drawing.phase_noise(axes, offset_hz, dbc_per_hz, marker="o", markersize=3.5, label="recorded")
    if is_hidden.any():
        axes.plot(offset_hz[is_hidden], dbc_per_hz[is_hidden], "kv", label="at most this: the noise hides it")
    if settings.phase_noise.is_on:
        [oscillators] = settings.phase_noise.build(settings.link_info())
        assumed = sum(oscillators.levels(offset_hz))
        axes.plot(offset_hz, 10 * np.log10(assumed), "--", color="0.4", label="the waveform's own oscillators")
    drawing.legend(axes, "upper right")
    yield ReportFigure("Phase noise", "That of both ends together.", figure)
