import math
from unittest import mock

import pytest
import torch

from transceiver.impairments import multipath_umi
from transceiver.signal.ofdm import subcarrier_frequencies


def paths(channel, purpose="test"):
    return multipath_umi.umi_paths(channel, purpose, 3.5, 5e6, torch.inf)


@pytest.mark.parametrize(("channel", "offset"), [("umi-los", -7.14), ("umi-nlos", -6.83)])
def test_delay_spreads_are_those_of_tr_38901_table_7_5_6(channel, offset):
    gains, delays = paths(channel)
    powers = gains.abs().square() / gains.abs().square().sum(1, keepdim=True)
    spreads = ((powers * delays**2).sum(1) - (powers * delays).sum(1) ** 2).sqrt() / 5e6
    assert math.log10(spreads.median()) == pytest.approx(offset - 0.24 * math.log10(1 + 3.5), abs=0.15)


def test_channels_have_unit_power_and_none_is_in_both_sets():
    training, test = paths("umi", "training"), paths("umi")
    assert (test.response(subcarrier_frequencies(200)).abs().square().mean(1) - 1).abs().max() < 0.01
    assert not set(training.gains[:, 0].tolist()) & set(test.gains[:, 0].tolist())


def test_channels_are_drawn_once_and_again_if_their_file_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(multipath_umi, "COUNT", 512)
    load, state = multipath_umi._cached.__wrapped__, torch.get_rng_state()
    first = load(True, "test", 3.5)
    assert torch.equal(torch.get_rng_state(), state)
    with mock.patch.object(multipath_umi, "_draw", side_effect=AssertionError):
        assert all(map(torch.equal, load(True, "test", 3.5), first))
    [file] = tmp_path.rglob("*.*")
    file.write_bytes(file.read_bytes()[:1000])
    assert all(map(torch.equal, load(True, "test", 3.5), first))
