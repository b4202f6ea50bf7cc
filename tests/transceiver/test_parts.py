"""What every registered part must do: ours, the example's, and one of each other kind."""

from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.signal import resample, welch

from transceiver import InputError, Waveform, evaluate, train
from transceiver.core.randomness import stream
from transceiver.link.link import Link
from transceiver.parts import Code, Demapper, Impairment, Limit, Tracker
from transceiver.parts.kinds import Choice
from transceiver.parts.registry import plugin_source, registered
from transceiver.parts.source import Source
from transceiver.systems import find_system

ROOT = next(folder for folder in Path(__file__).parents if (folder / "examples").is_dir())
FILES = [*sorted(ROOT.glob("examples/own_parts/*.py")), ROOT / "tests/data/more_parts.py"]
SYSTEM = find_system("single-carrier")
PLAIN = {"demapper": "aod", "papr_limit_db": None, "aclr_limit_db": None, "training.steps": 2}

# For each part, settings that turn it on; and for one that acts on the signal, settings at which it is all but ideal.
ON = {
    "phase-noise": {"phase_noise.tx": {"linewidth_hz": 1e5}},
    "amplifier": {"amplifier.model": "saleh", "amplifier.backoff_db": 5},
    "papr": {"papr_limit_db": 4},
    "aclr": {"aclr_limit_db": -60},
    "amplified-aclr": {"amplifier.model": "rapp", "amplifier.backoff_db": 5, "amplifier.aclr_limit_db": -40},
    "peak-reduction": {"peak_reduction.method": "learned", "papr_limit_db": 3.5},
    "spectrum-mask": {"spectrum_mask": {"table": [[2e9, 0], [3e9, -30]]}},
    "predistortion": {"predistortion.method": "polynomial", "amplifier.model": "rapp", "amplifier.backoff_db": 5},
    "dac": {"converters.dac_bits": 5},
    "adc": {"converters.adc_bits": 5},
    "iq-modulator": {"iq_imbalance.tx.gain_db": 1},
    "iq-demodulator": {"iq_imbalance.rx.leakage_dbc": -20},
    "upconverter": {"upconverter.ripple_db": 2},
    "channel": {"channel.response": {"echoes": [[1, -10, 30]]}},
    "spur": {"spur.level_dbc": -20},
    "soft-clip": {"soft_clip.level_db": 4},
    "echo": {"echo.gain": 0.1},
    "kurtosis": {"kurtosis.limit_db": 0.3},
    **{name: {"demapper": name} for name in ("aod", "pnd-lpn", "pnd-hsnr", "nnd", "max-log", "linear")},
    **{name: {"phase_tracking": name} for name in ("decision-directed", "trellis", "blind-search")},
    **{name: {"code.type": name, "code.length": None} for name in ("802.15.3d", "product")},
    "dvb-s2": {"code.type": "dvb-s2", "code.length": 16200},
}
NEARLY_IDEAL = {
    "amplifier": {"amplifier.model": "rapp", "amplifier.backoff_db": 30},
    "dac": {"converters.dac_bits": 16, "converters.dac_full_scale_db": 16},
    "adc": {"converters.adc_bits": 16, "converters.adc_full_scale_db": 16},
    "iq-modulator": {"iq_imbalance.tx.gain_db": 1e-5, "equaliser.method": "none"},
    "iq-demodulator": {"iq_imbalance.rx.phase_deg": 1e-4, "equaliser.method": "none"},
    "upconverter": {"upconverter.ripple_db": 1e-5, "equaliser.method": "none"},
    "channel": {"channel.response": {"table": [[1e11, -40, 0], [2e11, -40, -9e4]]}, "equaliser.method": "none"},
    "spur": {"spur.level_dbc": -120},
    "soft-clip": {"soft_clip.level_db": 40},
    "echo": {"echo.gain": 1e-6},
}
ELSEWHERE = {"envelope-variance", "peak-se"}  # of the fourier system, and not trained for: test_contract.py has them
ELSEWHERE |= {"latency-limit", "multiplications-limit"}  # not trained for either: test_specification.py has them
ELSEWHERE |= {"dft-s-ofdm", "cp-ofdm"}  # families/ has them
DEFAULTS = {"single-carrier", "ptrs", "5g"}  # which all the others are tested with


@pytest.fixture(autouse=True)
def parts(forget_plugins):
    for file in FILES:
        Source.read(file).load()
    return {part.name: part for part in registered()}


@pytest.fixture
def design(tiny):
    return lambda values: SYSTEM.settings.parse(tiny | PLAIN | values)


def llrs(link):
    rng = torch.Generator().manual_seed(0)
    with torch.no_grad():
        return link.receiver.demap(link(link.random_labels(2, rng), torch.full((2,), 0.05), rng))


def test_every_part_is_tested_here(parts):
    assert parts.keys() == ON.keys() | ELSEWHERE | DEFAULTS
    assert NEARLY_IDEAL.keys() == {name for name, part in parts.items() if hasattr(part, "build")} - {
        "phase-noise",
        "predistortion",
        "peak-reduction",  # it acts only once it is tuned: test_peak_reduction.py has it
        *(name for name, part in parts.items() if issubclass(part, Choice)),
    }


@pytest.mark.parametrize("name", ON)
def test_a_gradient_passes_through_it_to_the_transmit_filter(name, parts, design, rng):
    model = SYSTEM.trainer(design(ON[name]), "cpu").model
    for weights in model.link.receiver.demapper.parameters():
        weights.data.normal_(generator=rng)
    model.feed(0)
    loss, constraints = model.step(rng, renew=True)
    value = constraints["minus_" * parts[name].floor + parts[name].column] if issubclass(parts[name], Limit) else loss
    [gradient] = torch.autograd.grad(value, model.link.modulator.tx_filter.weights)
    assert gradient.isfinite().all()
    assert gradient.abs().max() > 0


@pytest.mark.parametrize("name", ON)
def test_it_stays_on_its_device_and_reads_nothing_back(name, design, meta_steps):
    assert meta_steps(SYSTEM, design(ON[name])) == ["meta", "meta"]


@pytest.mark.parametrize("name", ON)
def test_the_file_alone_gives_the_link_that_was_trained(name, design):
    trainer = SYSTEM.trainer(design(ON[name]), "cpu")
    trainer.take_step(), trainer.take_step()
    trained = trainer.model.finished_link()
    trained.transmitter.fix_stage_gain(trained.filtered_signal(2**18, stream(0, "start", "cpu")).detach())
    contents = {"settings": trained.settings.flat() | {"seed": 5}, **trained.contents()}  # a block may start otherwise
    waveform = Waveform.from_json(Waveform(**contents).to_json())
    assert llrs(Link.of(waveform, SYSTEM.settings_of(waveform, {}))) == pytest.approx(llrs(trained), abs=2e-3)


@pytest.mark.parametrize("name", NEARLY_IDEAL)
def test_it_acts_when_on_and_not_when_ideal(name, design):
    """Without any of these the link runs in the fused kernel, which must not be taken with one."""
    quiet = {"phase_noise.tx": "none", "phase_noise.rx": "none"}

    def data(values):
        link, rng = Link.standard(design(quiet | values)), torch.Generator().manual_seed(0)
        labels = link.random_labels(2, rng)
        return link(labels, torch.zeros(2), rng).data.detach()

    assert (data(NEARLY_IDEAL[name]) - data({})).abs().max() < 2e-3
    assert (data(ON[name] | {"equaliser.method": "none"}) - data({})).abs().max() > 2e-2


@pytest.mark.parametrize("name", ON)
def test_an_impairment_reaches_every_baseline_and_other_parts_only_their_like(name, parts, design):
    settings, part = design(ON[name]), parts[name]
    baselines = SYSTEM.baselines(settings)
    if part.role == "condition" or name in ("spectrum-mask", "predistortion") or issubclass(part, Tracker | Code):
        assert [part.of(baseline) for baseline in baselines] == [part.of(settings)] * 2
        assert SYSTEM.contest(settings) != SYSTEM.contest(design({}))
        shares_ranking = SYSTEM.problem(settings) == SYSTEM.problem(design({}))
        assert shares_ranking == issubclass(part, Tracker)
    elif name in ("papr", "peak-reduction"):
        assert (baselines[0].peak_reduction.method, baselines[0].papr_limit_db) == ("clip", settings.papr_limit_db)
    elif name in ("aclr", "kurtosis"):
        assert part.of(baselines[0]) == part.of(settings) != part.of(baselines[1])
    elif getattr(part, "trained", False) and issubclass(part, Demapper):
        assert baselines[0].demapper == "nnd"
    elif name != "amplified-aclr":
        assert baselines == SYSTEM.baselines(design({}))


def test_a_plugin_that_is_not_in_use_leaves_no_trace(design, forget_plugins):
    with_plugins = design({}).flat(), [baseline.flat() for baseline in SYSTEM.baselines(design({}))]
    forget_plugins()
    assert not any(map(plugin_source, registered()))
    assert with_plugins == (design({}).flat(), [baseline.flat() for baseline in SYSTEM.baselines(design({}))])


def test_a_stage_is_learned_and_an_impairment_is_not(design):
    trainer = SYSTEM.trainer(design(ON["soft-clip"] | ON["echo"]), "cpu")
    before = trainer.model.waveform().blocks
    trainer.take_step()
    after = trainer.model.waveform().blocks
    assert (before["echo"] == after["echo"], before["soft_clip"] == after["soft_clip"]) == (True, False)


def test_a_stored_state_gives_way_to_new_settings_unless_it_was_learned(design):
    waveform = SYSTEM.trainer(design(ON["soft-clip"] | ON["echo"]), "cpu").model.waveform()
    link = Link.of(waveform, SYSTEM.settings_of(waveform, {"echo.gain": 0.3}))
    assert link.chain.impairments[0].gain.abs() == pytest.approx(0.3)
    with pytest.raises(InputError, match="soft_clip is built into the waveform"):
        evaluate(waveform, {"soft_clip.level_db": 5})


def test_limits_and_the_modem_see_what_leaves_the_last_stage(tiny):
    waveform = train(tiny | PLAIN | {"learn": "none", "soft_clip.level_db": 3, "kurtosis.limit_db": 3})
    row, modem = evaluate(waveform, {"evaluation.errors": 5}), waveform.modem()
    signal = modem.modulate(np.random.default_rng(0).integers(2, size=200 * modem.bits_per_block))[100:-100]
    frequency, density = welch(signal, 4, "blackmanharris", 8192, detrend=False, return_onesided=False)
    inside, power = abs(frequency) <= 0.65, abs(resample(signal, 4 * len(signal))) ** 2 / np.mean(abs(signal) ** 2)
    assert row["aclr_db"] == pytest.approx(10 * np.log10(density[~inside].sum() / density[inside].sum()), abs=0.15)
    assert row["aclr_db"] > -32  # the filter alone has -45
    assert row["papr_db"] == pytest.approx(10 * np.log10(np.quantile(power[999:-999], 1 - 1e-5)), abs=0.05)
    assert row["kurtosis_db"] == pytest.approx(10 * np.log10(np.mean(power**2)), abs=0.02)
    assert row["kurtosis_margin_db"] == pytest.approx(3 - row["kurtosis_db"])
    assert min(row.curves["bler"].x_db) < row["required_ebn0_db"] < max(row.curves["bler"].x_db)


def test_training_meets_a_plugin_s_limit(tiny):
    settings = tiny | PLAIN | {"training.steps": 150, "evaluation.errors": 5}
    free, limited = (evaluate(train(settings | {"kurtosis.limit_db": limit})) for limit in (9, 0.9))
    assert free["kurtosis_db"] > 1.1
    assert (limited["feasible"], limited["kurtosis_db"] > 0.8) == (True, True)


def test_a_channel_with_memory_lies_between_the_two_oscillators(design, rng):
    """The transmitter's phase noise is echoed with the signal, and the receiver's is not."""
    noisy = {"linewidth_hz": 1e7}
    for end, other in (("tx", "rx"), ("rx", "tx")):
        link = Link.standard(design({f"phase_noise.{end}": noisy, f"phase_noise.{other}": "none", "echo.gain": 0.5}))
        disturbance = link.disturbance(2, rng)
        turning = [bool(phasor.angle().std() > 0.1) for phasor in (disturbance.tx_phasor, disturbance.phasor)]
        assert turning == [end == "tx", end == "rx"]


def test_a_part_that_is_on_by_default_is_refused():
    from transceiver.parts import register

    class Always(Impairment):
        name, stage = "always", "tx"

        def build(self, link): ...

    with pytest.raises(InputError, match="must be off at its defaults"):
        register(Always)
