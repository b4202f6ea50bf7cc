"""What must hold on a GPU, as far as it shows without one. test_gpu.py has the rest."""

import copy
import ctypes
import functools
import subprocess
import weakref
from unittest import mock

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_map_only

from transceiver import InputError, train
from transceiver.codes.ldpc import batched_decoder
from transceiver.core.devices import open_device
from transceiver.core.registry import SYSTEMS
from transceiver.kernels import nvrtc
from transceiver.kernels.replay import Replayed
from transceiver.link.settings import SingleCarrierSettings
from transceiver.parts import Demapper
from transceiver.systems import find_system
from transceiver.training.trainer import Trainer

SYSTEM = find_system("single-carrier")
DEMAPPERS = [part.name for part in SingleCarrierSettings.known_parts(Demapper)]

ALL_PARTS = {
    "peak_reduction.method": "learned",
    "predistortion.method": "polynomial",
    "amplifier.model": "rapp",
    "amplifier.backoff_db": 5,
    "spectrum_mask": {"table": [[2.5e9, 0], [3e9, -25]]},
    "channel.ripple_db": 1,
}
FADING = {"frame.symbols": 480, "channel.fading": "tdl-d", "channel.doppler_hz": 100}
FAMILIES = [FADING | {"family": name, "phase_tracking": "decision-directed"} for name in ("dft-s-ofdm", "cp-ofdm")]


def without_kernels():
    return mock.patch("transceiver.kernels.usable", return_value=False)


@pytest.mark.parametrize(
    "more",
    [
        {"training.schedule": "paper"},
        pytest.param(
            {"phase_tracking": "decision-directed", "amplifier.model": "saleh", "amplifier.aclr_limit_db": -25},
            marks=pytest.mark.slow,
        ),
    ],
)
@pytest.mark.parametrize("demapper", DEMAPPERS)
def test_a_step_stays_on_its_device_and_reads_nothing_back(demapper, more, tiny, meta_steps):
    assert meta_steps(SYSTEM, SYSTEM.settings.parse(tiny | {"demapper": demapper} | more)) == ["meta", "meta"]


@pytest.mark.slow
@pytest.mark.parametrize("more", FAMILIES)
def test_so_does_one_of_ofdm_under_fading(more, tiny, meta_steps):
    assert meta_steps(SYSTEM, SYSTEM.settings.parse(tiny | more)) == ["meta", "meta"]


class Operations(TorchDispatchMode):
    """What a graph would record: each operation with its numbers, and where the tensors from outside it are."""

    def __init__(self):
        super().__init__()
        self.seen, self.made = [], {}

    def __torch_dispatch__(self, operation, types, arguments=(), keywords=None):
        def place(tensor):
            return tensor.shape, None if id(tensor) in self.made else tensor.data_ptr()

        if operation.namespace == "aten" and "lift_fresh" not in str(operation):
            self.seen.append((operation, tree_map_only(torch.Tensor, place, arguments)))
        output = operation(*arguments, **(keywords or {}))
        tree_map_only(torch.Tensor, lambda tensor: self.made.setdefault(id(tensor), tensor), output)
        return output


@pytest.mark.parametrize(
    ("name", "more"),
    [
        *(pytest.param(name, {}, marks=[pytest.mark.slow] * (name != "single-carrier")) for name in SYSTEMS),
        *(pytest.param("single-carrier", more, marks=pytest.mark.slow) for more in (ALL_PARTS, *FAMILIES)),
    ],
)
def test_every_update_is_the_same_operations_on_the_same_memory(name, more, tiny_of):
    system, recorded = find_system(name), []

    def recording(step, state, rng):
        def run():
            with Operations() as operations:
                output = step()
            recorded.append(operations.seen)
            return output

        return run

    with without_kernels(), mock.patch("transceiver.training.trainer.Replayed", recording):
        trainer = system.trainer(system.settings.parse(tiny_of[name] | more), "cpu")
        for _ in range(12):
            trainer.take_step()
    assert len(recorded[1]) > 100
    assert recorded[1] == recorded[2] == recorded[11]


@pytest.mark.parametrize(
    ("name", "more"), [("single-carrier", ALL_PARTS), ("multiple-access", {"clipping.passes": 2}), ("ofdm", {})]
)
def test_checking_a_replay_leaves_no_trace_in_the_training(name, more, tiny_of, said):
    """So the trainer lists all that a step changes."""
    system = find_system(name)
    plain = system.trainer(system.settings.parse(tiny_of[name] | more), "cpu")
    with mock.patch.multiple("transceiver.kernels.replay", records=lambda device: True, record=lambda step, rng: step):
        checked = Trainer(copy.deepcopy(plain.model), plain.schedule, 0)
        assert all(torch.equal(checked.take_step(), plain.take_step()) for _ in range(5))
    assert "CUDA graph" not in said()


@pytest.mark.parametrize(
    ("replay", "warning"),
    [("true", ""), ("stale", "a replay gave other values"), ("idle", "other values"), ("refused", "it must wait")],
)
def test_a_replay_is_trusted_only_if_it_does_what_the_step_does(replay, warning, said):
    def walk(replayed):
        position, rng, calls = torch.zeros(3, requires_grad=True), torch.Generator().manual_seed(0), []

        def step(moves=True):
            drawn = torch.randn(3, generator=rng)
            position.detach().add_(drawn * moves)
            return drawn

        def record(*_):
            if replay == "refused":
                raise RuntimeError("it must wait")
            return lambda: calls.append(1) or (torch.zeros(3) if replay == "stale" else step(replay == "true"))

        with mock.patch.multiple("transceiver.kernels.replay", records=lambda device: replayed, record=record):
            update = Replayed(step, lambda: [position], rng)
            return torch.stack([*(update() for _ in range(8)), position.detach()]), len(calls)

    (path, replays), (expected, _), note = walk(True), walk(False), said()
    assert torch.equal(path, expected)
    assert replays == {"true": 7, "refused": 0}.get(replay, 1)
    assert warning in note
    assert note.count("CUDA graph") == bool(warning)


CODES = {
    "5g": {"rate": 0.75, "length": 1001},
    "5g-low": {"rate": 0.21, "length": 1001},
    "dvb-s2": {"type": "dvb-s2", "length": 16200},
    "802.15.3d": {"type": "802.15.3d", "rate": "14/15", "outer": "bch"},
}


def decoded_by_the_cpu(code, words, rng):
    sent = 2.0 * code.encode(torch.randint(2, (words, code.k), generator=rng)) - 1
    deviation = torch.linspace(0.1, 2.2, words)[:, None]
    llrs = 2 * (sent + deviation * torch.randn(sent.shape, generator=rng)) / deviation**2
    expected = code.decode(llrs, soft=True)
    assert 0 < expected.valid.sum() < len(llrs)
    return llrs, expected


@pytest.mark.parametrize("settings", [*CODES.values(), {"rate": 0.43, "length": 28}], ids=[*CODES, "5g-least"])
def test_the_batched_decoder_gives_the_compiled_one_bit_for_bit(settings, coded, rng):
    llrs, expected = decoded_by_the_cpu(code := coded(7, iterations=12, **settings), 30, rng)
    with without_kernels():
        assert all(map(torch.equal, code.decode(llrs, soft=True)[:3], expected))


AS_THREADS = """
#include <algorithm>
#include <atomic>
#include <barrier>
#include <thread>
#include <vector>
using std::abs, std::max, std::min;
#define __device__
#define __global__
struct Index { int x; };
thread_local Index threadIdx;
Index blockIdx, blockDim;
std::barrier<>* meeting;
std::atomic<int> any;
void __syncthreads() { meeting->arrive_and_wait(); }
int __syncthreads_or(int own) {
    any |= own;
    __syncthreads();
    int found = any;
    __syncthreads();
    any = 0;
    __syncthreads();
    return found;
}
KERNEL
extern "C" void launch(int blocks, int threads, short* a, bool* b, int* c, unsigned short* d, bool* e,
                       int f, int g, int h) {
    std::barrier<> barrier(blockDim.x = threads);
    meeting = &barrier;
    for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++) {
        std::vector<std::jthread> all;
        for (int i = 0; i < threads; i++) all.emplace_back([=] { threadIdx.x = i, decode(a, b, c, d, e, f, g, h); });
    }
}
"""


@pytest.mark.tools
@pytest.mark.parametrize("settings", [*CODES.values(), {"type": "dvb-s2"}], ids=[*CODES, "dvb-s2-normal"])
def test_the_cuda_kernel_does_so_too_on_a_cpus_threads(settings, coded, rng, tmp_path, monkeypatch):
    def compiled(source, name, constants, device):
        (tmp_path / "kernel.cpp").write_text(AS_THREADS.replace("KERNEL", source))
        defined = [f"-D{key}={value}" for key, value in constants.items()]
        subprocess.run(["g++", "-std=c++20", "-shared", "-fPIC", *defined, "kernel.cpp"], cwd=tmp_path, check=True)
        launch = ctypes.CDLL(str(tmp_path / "a.out")).launch
        return lambda *given: launch(*(ctypes.c_void_p(x.data_ptr()) if torch.is_tensor(x) else x for x in given))

    monkeypatch.setattr(batched_decoder, "_kernel", batched_decoder._kernel.__wrapped__)
    code = coded(7, iterations=12, **settings)
    llrs, expected = decoded_by_the_cpu(code, 30 if code.n < 10**4 else 5, rng)
    with without_kernels(), mock.patch.multiple(nvrtc, usable=lambda tensor: True, CudaKernel=compiled):
        assert all(map(torch.equal, code.decode(llrs, soft=True)[:3], expected))


def test_a_gpu_that_nvrtc_rejects_decodes_plainly_with_a_warning(coded, rng, said, monkeypatch):
    monkeypatch.setattr(batched_decoder, "_kernel", functools.cache(batched_decoder._kernel.__wrapped__))
    rejecting = mock.Mock(side_effect=RuntimeError("CUDA error: NVRTC_ERROR_INVALID_OPTION"))
    code = coded(7, iterations=12, length=280)
    llrs, expected = decoded_by_the_cpu(code, 30, rng)
    with without_kernels(), mock.patch.multiple(nvrtc, usable=lambda tensor: True, CudaKernel=rejecting):
        for _ in range(2):
            assert all(map(torch.equal, code.decode(llrs, soft=True)[:3], expected))
    assert said().count("NVRTC_ERROR_INVALID_OPTION") == 1


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_trainer_and_its_graphs_go_without_the_garbage_collector(name, tiny_of):
    system = find_system(name)
    trainer = system.trainer(system.settings.parse(tiny_of[name] | {"training.steps": 2}), "cpu")
    next(trainer.run())
    replays = [weakref.ref(one) for one in trainer._updates]
    del trainer
    assert [one() for one in replays] == [None, None]


def test_an_unknown_device_is_refused():
    with pytest.raises(InputError, match="Choose cpu, cuda"):
        train(device="gpu")


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
def test_a_gpu_that_cannot_be_used_is_an_error_with_its_remedy():
    with pytest.raises(InputError, match=r"cannot use .* GPU.*driver 580"):
        train(device="cuda")


@pytest.mark.skipif(not hasattr(torch.backends, "python_native"), reason="this PyTorch hands nothing to Triton")
def test_opening_a_gpu_keeps_pytorch_from_triton():
    with mock.patch("torch.backends.cuda.is_built", return_value=True), mock.patch("torch.ones"):
        open_device("cuda")
    assert not torch.backends.python_native.triton.enabled
