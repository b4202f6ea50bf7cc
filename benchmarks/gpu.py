"""A GPU against one core of the same machine. Needs neither Ray nor MLflow."""

import os

os.environ["OMP_NUM_THREADS"] = "1"

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from copy import deepcopy
from functools import partial
from multiprocessing import get_context
from statistics import median
from unittest import mock

import torch
from torch.profiler import ProfilerActivity, profile

from benchmarks.codes import CODES, NR, Noisy
from benchmarks.timing import Cost, chosen_cases, require, row
from benchmarks.tracking import demodulated, link_behind, llrs_of
from sweep.config.experiments import load_experiments
from transceiver import InputError, Waveform, evaluate, train
from transceiver.core.devices import open_device
from transceiver.link.coded_link import CodedLink
from transceiver.link.link import Link
from transceiver.papers import EXPERIMENTS
from transceiver.systems import find_system
from transceiver.training.trainer import Trainer

DESIGNS = {
    "`nnd`": ("single-carrier", {}),
    "`pnd-hsnr`": ("single-carrier", {"demapper": "pnd-hsnr"}),
    "learned peak reduction": ("single-carrier", {"peak_reduction.method": "learned", "papr_limit_db": 4}),
    "`fourier`": ("fourier", {}),
    "`multiple-access`": ("multiple-access", {}),
    "`ofdm`": ("ofdm", {}),
}
WARM_STEPS = 31  # after which each kind of step has been recorded and checked


def timed(work: Callable[[], object], repeats: int, rounds: int = 3) -> Cost:
    """Each round waits for the GPU to finish."""
    cost = Cost()
    for _ in range(rounds):
        torch.cuda.synchronize()
        cost.time(lambda: ([work() for _ in range(repeats)], torch.cuda.synchronize()))
    return cost.scaled(1 / repeats)


def warm_trainer(name: str, values: dict[str, object], device: str, steps: int = WARM_STEPS) -> Trainer:
    """One that is past all that happens only once."""
    system = find_system(name)
    trainer = system.trainer(system.settings.parse(values), device)
    trainer.model.prepare(torch.Generator(device).manual_seed(0))
    for _ in range(steps):
        trainer.take_step()
    return trainer


def step() -> Iterator[str]:
    """Whole updates, in tens, as every tenth may draw new peak patterns."""
    for label, design in DESIGNS.items():
        replayed = timed(warm_trainer(*design, "cuda").take_step, 100)
        with mock.patch("transceiver.kernels.replay.records", return_value=False):
            plain = warm_trainer(*design, "cuda", 1)
        with profile(activities=[ProfilerActivity.CUDA]) as profiler:
            plain.take_step().cpu()
        launches = sum(event.device_type.name == "CUDA" for event in profiler.events())
        yield row(f"update, {label}", "a core", replayed, timed(warm_trainer(*design, "cpu", 1).take_step, 10), "")
        yield row("", "the GPU without a graph", replayed, timed(plain.take_step, 10), f"{launches} launches")


def decoding() -> Iterator[str]:
    """Each code at about 1 % BLER, with the LLRs already where they are decoded."""
    for noisy in (Noisy(*code) for code in (NR, *CODES)):
        llrs = noisy.llrs.repeat(150, 1)
        on_gpu, decode = llrs.cuda(), noisy.code.decode
        require(torch.equal(decode(on_gpu).bits.cpu(), decode(llrs).bits), noisy.name)
        ours, theirs = timed(partial(decode, on_gpu), 5), timed(partial(decode, llrs), 1, rounds=1)
        rate = len(llrs) * noisy.code.k / median(ours.seconds) / 1e9
        yield row(f"decoding {len(llrs)} of {noisy.name}", "a core", ours, theirs, f"identical; {rate:.2f} Gb/s")


def link() -> Iterator[str]:
    """From bits to decoded bits, at the Eb/N0 that each waveform needs."""
    for name in ("120ghz", "120ghz-16gbps"):
        waveform, costs = Waveform.load(name), []
        for device in ("cuda", "cpu"):
            own = Link.of(waveform, find_system(waveform.system).settings_of(waveform, {})).to(device)
            coded = CodedLink(own, torch.Generator(device).manual_seed(0))
            (send := partial(coded.failures, waveform.measured["required_ebn0_db"]))()
            costs.append(timed(send, 3).scaled(1e9 / (coded.codewords * coded.code.k)))
        yield row(f"coded link of `{name}`, 1 Gbit", "a core", *costs, f"{1 / median(costs[0].seconds):.2f} Gb/s")


def rare() -> Iterator[str]:
    """A shipped waveform at a BLER of 1e-6. Most of an estimate runs on a core, so this may run beside the tests."""
    waveform, cost = Waveform.load("120ghz-16gbps"), Cost()
    found = cost.time(partial(evaluate, waveform, {"evaluation.errors": 12}, device="cuda"))["required_ebn0_db"]
    stored = waveform.measured["required_ebn0_db"]
    require(abs(found - stored) < 0.2, f"at 1e-6 it needs {found} dB")
    yield f"| measuring at 1e-6 | | {cost.seconds[0]:.0f} s | | | | {found:.2f} dB, and {stored:.2f} on a CPU |"


def tracker() -> Iterator[str]:
    """The trellis and the demapper of `220ghz`, on about as many blocks as a GPU gets at once in a measurement."""
    own, blocks = link_behind("trellis", "220ghz"), 120
    _, symbols, variance = demodulated(own, blocks, 11.5)
    on_cpu = partial(llrs_of, own, symbols, variance)
    on_gpu = partial(llrs_of, deepcopy(own).cuda(), symbols.cuda(), variance.cuda())
    apart = float((on_gpu().cpu() - on_cpu()).abs().mean())
    require(apart < 0.01, f"the LLRs behind the trellis are {apart} apart")
    yield row(f"tracking {blocks} blocks", "a core", timed(on_gpu, 3), timed(on_cpu, 1), f"LLRs {apart:.1g} apart")


def trial() -> Iterator[str]:
    """Training and measuring."""
    with cores() as pool:
        on_cores = {label: pool.submit(warm_trial, *design, "cpu") for label, design in DESIGNS.items()}
        on_gpu = {label: warm_trial(*design, "cuda") for label, design in DESIGNS.items()}
        for label, (name, _) in DESIGNS.items():
            costs, found = zip(on_gpu[label], on_cores[label].result(), strict=True)
            require(all(one["feasible"] for one in found), f"{label} is not feasible")
            objective = find_system(name).objective(found[0])
            check = f"{objective} {found[0][objective]:.3f}, {found[1][objective]:.3f}"
            yield row(f"trial, {label}", "a core", *costs, check)


def warm_trial(name: str, values: dict[str, object], device: str) -> tuple[Cost, dict[str, object]]:
    """As on a worker that has run a trial before: a tiny one loads and compiles all that is needed."""

    def run(settings: dict[str, object]) -> dict[str, object]:
        return evaluate(train(settings, system=name, device=device), device=device)

    run({**find_system(name).tiny, **values})
    cost = Cost()
    return cost, cost.time(partial(run, values))


def full() -> Iterator[str]:
    """The first point of each of the papers' full studies, and from it the training time of all."""
    studies = [one for one in load_experiments(EXPERIMENTS) if one.name.endswith("-full")]
    learned = {one.name: [point for point in one.points if point.role == "learned"] for one in studies}
    designs = {name: (points[0].system, points[0].settings) for name, points in learned.items()}
    with cores() as pool:
        on_cores = {name: pool.submit(first_step, *design) for name, design in designs.items()}
        for name, design in designs.items():
            torch.cuda.reset_peak_memory_stats()
            trainer = warm_trainer(*design, "cuda")
            ours, gib = timed(trainer.take_step, 10), torch.cuda.max_memory_reserved() / 2**30
            hours = median(ours.seconds) * trainer.schedule.steps * len(learned[name]) / 3600
            check = f"{len(learned[name])} points in {hours:.1f} h; {gib:.1f} GiB"
            yield row(f"update, `{name}`", "a core", ours, on_cores[name].result(), check)


def first_step(name: str, values: dict[str, object]) -> Cost:
    """On a core."""
    (cost := Cost()).time(warm_trainer(name, values, "cpu", 0).take_step)
    return cost


def cores() -> ProcessPoolExecutor:
    """To keep the benchmark short, the cores' work runs side by side, on a third of them."""
    return ProcessPoolExecutor(max(len(os.sched_getaffinity(0)) // 3, 1), get_context("spawn"))


CASES = {one.__name__: one for one in (step, decoding, tracker, link, full, trial, rare)}

if __name__ == "__main__":
    names = chosen_cases(CASES, __doc__)
    try:
        open_device("cuda")
    except InputError as error:
        raise SystemExit(error) from None
    print(f"{torch.cuda.get_device_name()}, PyTorch {torch.__version__}\n")
    print("| work | against | GPU | theirs | ratio (range) | | |\n" + "|---" * 7 + "|")
    for name in names:
        for line in CASES[name]():
            print(line, flush=True)
