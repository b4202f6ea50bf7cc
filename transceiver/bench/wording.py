"""An analysis in words, for the terminal and the page."""

from collections.abc import Mapping
from typing import Any

from transceiver.core.units import shown_hz


def verdict(columns: Mapping[str, Any]) -> str:
    """Whether the recording meets the waveform's target, and if not why."""
    target = f"the waveform's target BLER of {columns['target_bler']:g}"
    if columns["meets_target"]:
        return f"The recording meets {target}."
    if columns["meets_target"] is None:
        return f"The recording meets {target} so far, but it is too short to be sure."
    return f"The recording does not meet {target}. The likely cause is {columns['likely_cause']}."


def summary(columns: Mapping[str, Any]) -> str:
    """What was decoded, and how far that is from simulation."""
    decoded = f"{columns['codewords'] - columns['codeword_errors']:,} of {columns['codewords']:,} codewords are right."
    if lost := columns["lost_frames"]:
        were = "was" if lost == 1 else "were"
        decoded += f" {lost:,} of {columns['frames']:,} frames {were} lost, which counts in the BLER only."
    decoded += f" The frames that were found make up {columns['decoded_percent']:.0f} % of the recording."
    if columns["codeword_errors"] == columns["codewords"]:
        return decoded
    if (loss_db := columns["loss_db"]) is None:
        return f"{decoded} Their BER cannot be turned into a loss in dB, so compare the EVMs."
    return f"{decoded} Simulation gives their BER with {abs(loss_db):.1f} dB {'less' if loss_db > 0 else 'more'} SNR."


def rows(columns: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """Each figure's name, its value, and its value in simulation."""
    bler = f"{columns['bler']:.3g} (95 %: {columns['bler_low']:.2g} to {columns['bler_high']:.2g})"
    offset_hz = columns["carrier_offset_hz"]
    return [
        ("SNR (Es/N0)", f"{columns['snr_db']:.1f} dB (Eb/N0 {columns['ebn0_db']:.1f} dB)", ""),
        ("EVM", f"{columns['evm_percent']:.1f} %", f"{columns['simulated_evm_percent']:.1f} %"),
        ("BER before decoding", f"{columns['ber']:.3g}", f"{columns['simulated_ber']:.3g}"),
        ("BLER", bler, f"{columns['simulated_bler']:.2g}"),
        ("carrier offset", f"{'-' if offset_hz < 0 else '+'}{shown_hz(max(abs(offset_hz), 1))}", ""),
        ("clock offset", f"{columns['clock_offset_ppm']:+.1f} ppm", ""),
        ("spectrum", "mirrored" if columns["mirrored"] else "not mirrored", ""),
    ]
