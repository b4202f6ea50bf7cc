"""What must hold on a GPU: as far as it shows on tensors without data, and in full where there is one."""

import numpy as np
import pytest
import torch

from transceiver import evaluate, train
from transceiver.parts import Demapper
from transceiver.systems import find_system
from transceiver.systems.single_carrier.coded_link import CodedLink
from transceiver.systems.single_carrier.link import Link
from transceiver.systems.single_carrier.settings import SingleCarrierSettings

SYSTEM = find_system("single-carrier")
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")

DEMAPPERS = [part.name for part in SingleCarrierSettings.known_parts(Demapper)]


@pytest.mark.parametrize(
    "more",
    [
        {"training.schedule": "paper"},
        {"phase_tracking": "decision-directed", "amplifier.model": "saleh", "amplifier.aclr_limit_db": -25},
    ],
)
@pytest.mark.parametrize("demapper", DEMAPPERS)
def test_a_step_stays_on_its_device_and_reads_nothing_back(demapper, more, tiny, meta_steps):
    assert meta_steps(SYSTEM, SYSTEM.settings.parse(tiny | {"demapper": demapper} | more)) == ["meta", "meta"]


def test_overlapped_decoding_gives_the_same_failures(tiny):
    link = Link.standard(SYSTEM.settings.parse(tiny | {"demapper": "aod"}))
    plain, overlapped = (CodedLink(link, torch.Generator().manual_seed(0)) for _ in range(2))
    overlapped.batches = 3
    expected = np.concatenate([plain.failures(6.5) for _ in range(3)])
    assert 0 < expected.mean() < 1
    assert np.array_equal(overlapped.failures(6.5), expected)


@needs_gpu
@pytest.mark.parametrize("demapper", DEMAPPERS)
def test_a_gpu_step_never_waits_for_the_device(demapper, tiny):
    trainer = SYSTEM.trainer(SYSTEM.settings.parse(tiny | {"demapper": demapper}), "cuda")
    trainer.take_step()  # draws the pool of noise
    torch.cuda.set_sync_debug_mode("error")
    try:
        values = [trainer.take_step() for _ in range(12)]
    finally:
        torch.cuda.set_sync_debug_mode("default")
    assert torch.stack(values).isfinite().all()


@needs_gpu
def test_a_waveform_trained_on_a_gpu_measures_the_same_on_both(tiny):
    waveform = train(tiny | {"evaluation.errors": 100}, device="cuda")
    on_gpu, on_cpu = evaluate(waveform, device="cuda"), evaluate(waveform)
    assert on_gpu["feasible"]
    assert on_gpu["required_ebn0_db"] == pytest.approx(on_cpu["required_ebn0_db"], abs=0.15)
