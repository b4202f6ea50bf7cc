import gc
import io
import logging

import pytest
import torch
from hypothesis import settings

from sweep.running.garbage import collect_less
from transceiver.core.notes import notes
from transceiver.core.registry import SYSTEMS
from transceiver.parts import registry
from transceiver.systems import find_system

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
collect_less()


def pytest_collection_finish():
    """Or the garbage collector goes through the million objects of PyTorch, Ray and MLflow again and again."""
    gc.freeze()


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
    """Settings under which a whole trial takes a second or two. Most of a measurement goes into codewords that fail."""
    return dict(find_system("single-carrier").tiny) | {"code.iterations": 12}


@pytest.fixture(scope="session")
def tiny_of(tiny):
    """The same for each system."""
    own = {name: dict(find_system(name).tiny) for name in SYSTEMS}
    return own | {"single-carrier": tiny, "fourier": own["fourier"] | {"channel": "umi-nlos"}}
