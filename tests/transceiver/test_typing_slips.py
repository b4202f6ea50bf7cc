"""A file that could be read in two ways gives the right one, or is refused."""

import numpy as np
import pytest

from transceiver import InputError
from transceiver.link.settings import SingleCarrierSettings
from transceiver.settings.file_values import content_of


@pytest.fixture
def setting(tmp_path):
    def read(key, text, **options):
        (path := tmp_path / "a.csv").write_text(text.replace(" / ", "\n"), "utf-8")
        return SingleCarrierSettings.parse({key: {"file": str(path), **options}}).value(key)

    return read


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("spectrum_mask", "Offset (MHz);Limit (dBr) / 0;0 / 950;0 / 2.500;-24 / 3.000;-33", ":4: 2.500 is ambiguous"),
        ("phase_noise.tx", "Carrier 10 GHz / 10;-70 / 300;-80 / 1.000;-92 / 30.000;-101", ":4: 1.000 is ambiguous"),
        ("spectrum_mask", "Offset (GHz),Limit (dBr) / 0,0 / 2,0 / 3,-24 / 6,33", "33 dBr at 6 GHz. Is a minus sign"),
        ("channel.response", "f (GHz),S11 (dB),Phase (deg),S21 (dB) / 110,-20,5,-1 / 130,-20,9,-1", "phase_column"),
        ("channel.response", "# Trace: S11 / f (GHz),Magnitude (dB) / 110,-20 / 130,-20", "names S11.*level_column"),
    ],
    ids=range(5),
)
def test_what_is_ambiguous_is_refused(key, text, message, setting):
    with pytest.raises(InputError, match=message):
        setting(key, text)


def test_three_decimals_in_their_order_and_a_mask_above_its_peak_are_taken(setting):
    mask = content_of(setting("spectrum_mask", "Offset (GHz),Limit (dBr) / 0,1 / 2.100,1 / 3.000,-24 / 10.000,-30"))
    assert np.array(mask["offset_hz"][-3:]) == pytest.approx([2.1e9, 3e9, 10e9])


@pytest.mark.parametrize("heading", ["Power gain (linear)", "|S21|^2 (linear)"])
def test_a_linear_ratio_of_powers_is_not_taken_for_one_of_amplitudes(heading, setting):
    found = setting("channel.response", f"Freq (GHz),{heading} / 110,0.1 / 130,0.01")
    assert found == setting("channel.response", "Freq (GHz),S21 (dB) / 110,-10 / 130,-20")
