"""What only a CUDA GPU can show. `make test-gpu` runs it."""

import copy
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
import torch

from transceiver import InputError, evaluate, train
from transceiver.checkup import check_up
from transceiver.core.devices import ruins_gpu
from transceiver.core.registry import SYSTEMS
from transceiver.kernels import nvrtc
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.systems import find_system
from transceiver.training.trainer import Model, Schedule, Step, Trainer

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")

AMPLIFIER = {"amplifier.model": "saleh", "amplifier.aclr_limit_db": -25}
PEAKS = {"peak_reduction.method": "learned", "objective": "peak_ebn0_db", "papr_limit_db": None}
RECORDS = {end: str(Path(__file__).parents[2] / f"examples/backhaul/{end}.npy") for end in ("input", "output")}
FRONT_END = {
    "symbol_rate_ghz": 1.6,
    "spectrum_mask": "802.11ad",
    "predistortion.method": "polynomial",
    "converters.dac_bits": 8,
    "iq_imbalance.rx.gain_db": 1,
    "amplifier.model": RECORDS | {"sample_rate_hz": 1e10},
    "amplifier.backoff_db": 5,
    "channel.ripple_db": 2,
}
FADING = {"frame.symbols": 480, "channel.fading": "tdl-d", "channel.doppler_hz": 100, "evaluation.target_bler": 0.1}
DESIGNS = {
    **{name: ("single-carrier", {"demapper": name}) for name in ("aod", "pnd-lpn", "pnd-hsnr", "nnd")},
    "paper": ("single-carrier", {"training.schedule": "paper"}),
    "amplifier": ("single-carrier", AMPLIFIER),
    "peaks": ("single-carrier", PEAKS | {"phase_tracking": "decision-directed", "receiver.iterations": 2}),
    "trellis": ("single-carrier", {"phase_tracking": "trellis", "carrier_ghz": 220}),
    "front-end": ("single-carrier", FRONT_END),
    "dft-s-ofdm": ("single-carrier", FADING | {"family": "dft-s-ofdm", "dft_s_ofdm.extension": None}),
    "cp-ofdm": ("single-carrier", FADING | PEAKS | {"family": "cp-ofdm", "phase_tracking": "decision-directed"}),
    "awgn": ("fourier", {"channel": "awgn", "envelope_variance_limit": 0.6}),
    "multipath": ("fourier", {}),
    "clipped": ("fourier", {"clipping.passes": 2}),
    "network": ("fourier", {"receiver.passes": 0, "receiver.width": 16}),
    "two-users": ("multiple-access", {}),
    "ofdm": ("ofdm", {}),
    "prefix": ("ofdm", {"frame.prefix_percent": 7}),
}


@pytest.fixture(params=DESIGNS)
def design(request, tiny_of):
    name, values = DESIGNS[request.param]
    system = find_system(name)
    return system, system.settings.parse(tiny_of[name] | values)


def steps(trainer, count):
    return torch.stack([trainer.take_step() for _ in range(count)]).cpu()


def prepared(system, settings):
    trainer = system.trainer(settings, "cuda")
    trainer.model.prepare(torch.Generator("cuda").manual_seed(0))
    return trainer


def assert_same_on_both(waveform):
    """The devices draw other noise, so the intervals must overlap."""
    system = find_system(waveform.system)
    on_gpu, on_cpu = evaluate(waveform, device="cuda"), evaluate(waveform)
    objective = system.objective(on_gpu)
    low, high = system.metrics[objective].interval
    assert max(on_gpu[low], on_cpu[low]) < min(on_gpu[high], on_cpu[high]), (on_gpu[objective], on_cpu[objective])
    assert on_gpu["papr_db"] == pytest.approx(on_cpu["papr_db"], abs=0.2)
    assert on_gpu["aclr_db"] == pytest.approx(on_cpu["aclr_db"], abs=0.2)


@pytest.mark.parametrize(
    "settings",
    [
        *({"rate": k / n, "length": n} for k, n in [(3069, 4092), (8448, 25344), (200, 1000), (12, 24), (3700, 4000)]),
        {"type": "dvb-s2"},
        {"type": "dvb-s2", "rate": "3/5"},  # the most edges
        {"type": "dvb-s2", "length": 16200, "outer": "none"},
        {"type": "802.15.3d", "rate": "14/15", "outer": "bch"},
    ],
    ids=str,
)
def test_the_kernel_decodes_bit_for_bit_as_the_cpu_does(settings, coded, rng):
    code = coded(**settings)
    sent = 2.0 * code.encode(torch.randint(2, (200, code.k), generator=rng)) - 1
    deviation = torch.linspace(0.2, 2.2, 200)[:, None]
    llrs = 2 * (sent + deviation * torch.randn(sent.shape, generator=rng)) / deviation**2
    expected = code.decode(llrs, soft=True)
    assert nvrtc.usable(llrs.cuda())
    assert 0 < expected.valid.sum() < len(llrs)
    assert all(
        torch.equal(a.cpu(), b) for a, b in zip(code.decode(llrs.cuda(), soft=True)[:3], expected[:3], strict=True)
    )


@pytest.mark.parametrize(("bits", "ebn0_db"), [(1, 4.0), (6, 12.0), (10, 25.0)])
def test_the_trellis_finds_the_phases_that_the_cpu_does(bits, ebn0_db, rng):
    """But for the few symbols that round into another cell of its table."""
    link = Link.standard(SingleCarrierSettings.parse({"phase_tracking": "trellis", "bits_per_symbol": bits}))
    variance = link.requires_grad_(False).noise_variance(torch.full((4,), ebn0_db))
    samples = link.chain(link.transmitter(link.random_labels(4, rng)), link.disturbance(4, rng), variance, rng)
    expected = link.receiver(samples, variance).data
    found = link.cuda().receiver(samples.cuda(), variance.cuda()).data.cpu()
    assert (found / expected).angle().abs().mean() < 1e-3


def test_replays_train_as_plain_steps_do(design, said):
    """Long enough for each kind of step to be replayed unchecked, and gentle enough for rounding not to grow."""
    system, settings = design
    settings = system.settings.parse(settings.flat() | {"training.learning_rate": 1e-3})
    replayed = steps(prepared(system, settings), 45)
    assert "CUDA graph" not in said()
    with mock.patch("transceiver.kernels.replay.records", return_value=False):
        plain = steps(prepared(system, settings), 45)
    assert replayed[:, 0] == pytest.approx(plain[:, 0], rel=0.01, abs=0.003)
    assert replayed[:, 1:] == pytest.approx(plain[:, 1:], abs=0.1)


def test_destroying_one_trainers_graphs_leaves_anothers_whole(tiny, said):
    system = find_system("single-carrier")
    doomed, first, alone = (prepared(system, system.settings.parse(tiny | {"demapper": "nnd"})) for _ in range(3))
    expected = steps(alone, 60)[40:]
    steps(doomed, 40), steps(first, 40)
    del doomed, alone
    torch.cuda.empty_cache()
    assert steps(first, 20)[:, 0] == pytest.approx(expected[:, 0], rel=0.05)
    assert not said()


def test_a_checkpoint_goes_on_as_the_run_itself_does(tiny, said):
    system = find_system("single-carrier")
    first, second = (prepared(system, system.settings.parse(tiny)) for _ in range(2))
    steps(first, 40), steps(second, 5)
    second.load_state_dict(copy.deepcopy(first.state_dict()))
    assert steps(second, 12) == pytest.approx(steps(first, 12), rel=0.01, abs=0.01)
    assert not said()


def test_a_waveform_from_a_gpu_measures_the_same_on_both(design, one_thread):
    system, settings = design
    assert_same_on_both(train(settings.changed(), system=system.name, device="cuda"))


@pytest.mark.parametrize("name", ["nnd", "awgn", "multipath", "two-users", "prefix"])
def test_so_do_its_baselines(name, tiny_of, one_thread):
    system, values = find_system(DESIGNS[name][0]), DESIGNS[name][1]
    for baseline in system.baselines(system.settings.parse(tiny_of[system.name] | values)):
        assert_same_on_both(train(baseline.changed(), system=system.name, device="cuda"))


class Unruly(Model):
    def __init__(self, habit):
        super().__init__()
        self.limits, self.habit, self.count = {}, habit, 0
        self.position = torch.nn.Parameter(torch.zeros(()))
        self.register_buffer("drift", torch.zeros(()))

    def parameter_groups(self):
        return [([self.position], 1.0)]

    def check(self, rng):
        return {}

    def step(self, rng, renew):
        loss = (self.position - 2 + 0.01 * torch.randn((), generator=rng, device=rng.device)).square()
        if self.habit == "reads":
            loss.item()
        if self.habit == "copies":
            torch.ones(3).cuda()
        if self.habit == "replaces":
            self.drift = self.drift + 1
        self.count += self.habit == "counts"
        return Step(loss + self.count, {})


@pytest.mark.parametrize("habit", ["reads", "copies", "replaces", "counts"])
def test_a_step_that_cannot_be_replayed_is_taken_plainly_with_a_warning(habit, said):
    model = Unruly(habit)
    list(Trainer(model, Schedule(300, 0.05), 0, "cuda").run())
    assert said().count("cannot be replayed") == 1
    assert model.position.item() == pytest.approx(2, abs=0.02)
    assert model.drift == 300 * (habit == "replaces")


def test_a_gpu_that_is_not_there_is_refused():
    with pytest.raises(InputError, match="cuda:99"):
        train(device="cuda:99")


def test_running_out_of_memory_ruins_a_worker():
    with pytest.raises(RuntimeError) as caught:
        torch.empty(2**48, device="cuda")
    assert ruins_gpu(caught.value)


def test_work_on_the_cpu_leaves_the_gpu_alone(tiny_of):
    script = f"""
import torch, transceiver
for system, settings in {tiny_of!r}.items():
    transceiver.evaluate(transceiver.train(settings | {{"training.steps": 2}}, system=system))
assert not torch._C._cuda_hasPrimaryContext(0)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_doctor_finds_it_well(name):
    assert check_up(name, "cuda").agrees
