import pytest
import torch
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return torch.Generator().manual_seed(1)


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
