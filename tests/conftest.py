import io
import logging

import pytest
import torch
from hypothesis import settings

from transceiver.core.notes import notes
from transceiver.parts import registry

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return torch.Generator().manual_seed(1)


@pytest.fixture
def said(monkeypatch):
    """Gives the notes for the user since it was last called."""
    text = io.StringIO()
    monkeypatch.setattr(notes, "handlers", [logging.StreamHandler(text)])

    def take():
        said = text.getvalue()
        text.seek(0), text.truncate()
        return said

    return take


@pytest.fixture
def forget_plugins():
    """Leaves only our own parts registered: when it is called, and after the test."""

    def forget():
        for part in registry.registered()[len(registry.ours()) :]:
            del registry._parts[part.key()]
        registry._in_order.cache_clear()

    yield forget
    forget()


@pytest.fixture(scope="module")
def one_thread():
    """As a trial has. More threads round differently, and so now and then a codeword decodes differently."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


@pytest.fixture(scope="session")
def tiny():
    """Settings under which a whole trial takes a second or two."""
    return {
        "bits_per_symbol": 4,
        "frame.symbols": 512,
        "frame.prefix": 32,
        "frame.ptrs_groups": 8,
        "filter_span": 12,
        "aclr_limit_db": -35,
        "nnd.width": 16,
        "code.length": 512,
        "training.steps": 100,
        "evaluation.errors": 10,
        "evaluation.power_samples": 8e6,
    }


@pytest.fixture(scope="session")
def tiny_of(tiny):
    """The same for each system."""
    peaks = {"papr_probability": 1e-3, "training.steps": 60, "training.batch_size": 2}
    shaping = peaks | {"filter_span": 12, "harmonics": 20, "samples_per_symbol": 4, "frame.symbols": 128}
    shaping |= {"papr_limit_db": 7.5, "aclr_limit_db": -25, "evaluation.blocks": 16, "evaluation.power_samples": 8e6}
    grid = {"frame.subcarriers": 25, "frame.ofdm_symbols": 6, "code.length": 256, "aclr_limit_db": -18}
    return {
        "single-carrier": tiny,
        "fourier": shaping | {"channel": "umi-nlos"},
        "multiple-access": shaping,
        "ofdm": peaks | grid | {"evaluation.grids": 16, "evaluation.power_samples": 2e5},
    }
