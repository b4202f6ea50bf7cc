"""Counts the errors of ofdm waveforms at a high SNR, on channels that no `umi` experiment trains or is measured on."""

import argparse

import torch

from transceiver import Waveform
from transceiver.core.randomness import stream
from transceiver.impairments.multipath_umi import COUNT
from transceiver.systems import find_system
from transceiver.systems.ofdm.decoding import decode_grids
from transceiver.systems.ofdm.link import channels
from transceiver.systems.ofdm.schemes import link_of

SYSTEM = find_system("ofdm")
FLOOR_SNR_DB = 30


def by_grid(waveform: Waveform, changes: dict[str, object], gains: torch.Tensor) -> dict[str, torch.Tensor]:
    """The columns, for a grid through each of these channels."""
    settings = SYSTEM.settings_of(waveform, changes)
    return decode_grids(
        link_of(waveform, settings), settings.code, gains, settings.snr_db, stream(0, "evaluation", "cpu")
    )


def floor(waveform: Waveform) -> str:
    """`umi` takes the first half of the channels with no line of sight. These are the second half."""
    fresh = channels(SYSTEM.settings_of(waveform, {"channel": "umi-nlos"}), "test")[COUNT // 2 :]
    found = by_grid(waveform, {"snr_db": FLOOR_SNR_DB}, fresh)
    failed = f"{int((found['bler'] > 0).sum())} of {len(fresh)} channels"
    return f"{failed} | BLER {found['bler'].mean():.1e} | BER {found['ber'].mean():.1e}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("waveforms", nargs="+", metavar="WAVEFORM.json")
    for path in parser.parse_args().waveforms:
        print(f"| {path} | {floor(Waveform.load(path))} |", flush=True)
