"""The PAPR is that of what enters the amplifier."""

import numpy as np
import pytest
from scipy.signal import resample

import transceiver

DROOP = [["117 GHz", -9, 0], ["120 GHz", 0, 40], ["123 GHz", -2, -50]]
CLIPPED = {"learn": "none", "demapper": "aod", "peak_reduction.method": "clip", "aclr_limit_db": None}


def test_the_papr_is_measured_behind_the_upconverter(tiny, one_thread):
    waveform = transceiver.train(tiny | CLIPPED | {"papr_limit_db": 3.5, "training.steps": 40})
    row = transceiver.evaluate(waveform, {"upconverter.response": {"echoes": [[0.3, -12, 90]]}})

    modem = waveform.modem()
    sent = modem.transmit(np.random.default_rng(0).integers(2, size=(1000, modem.code_size[0]))).astype(complex)
    echo = 1 + 10 ** (-12 / 20) * 1j * np.exp(-2j * np.pi * np.fft.fftfreq(len(sent), 1 / (4 * 3.93)) * 0.3)
    power = np.abs(resample(np.fft.ifft(np.fft.fft(sent) * echo), 4 * len(sent)))[2000:-2000] ** 2
    assert row["papr_db"] == pytest.approx(10 * np.log10(np.quantile(power, 1 - 1e-5) / power.mean()), abs=0.1)
    assert (row["papr_db"] > 4.3, row["feasible"]) == (True, False)
    assert row["peak_ebn0_db"] == pytest.approx(row["required_ebn0_db"] + row["papr_db"])


@pytest.mark.parametrize(
    "design",
    [
        pytest.param(
            CLIPPED | {"papr_limit_db": 5, "peak_reduction.passes": 3, "peak_reduction.span": 8}, marks=pytest.mark.slow
        ),
        {"demapper": "aod", "papr_limit_db": 6},
    ],
)
def test_training_meets_the_limit_there(design, tiny, one_thread):
    row = transceiver.evaluate(transceiver.train(tiny | design | {"upconverter.response": {"table": DROOP}}))
    assert design["papr_limit_db"] - 0.5 < row["papr_db"] <= design["papr_limit_db"]
