"""What `search: auto` chooses for a specification. Loads no PyTorch."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from transceiver.core.errors import SettingError, UnmetError, canonical
from transceiver.core.results import Value
from transceiver.link import advice, baselines
from transceiver.link.families.family import Family
from transceiver.link.settings import SingleCarrierSettings
from transceiver.parts.space import Choices, Stage
from transceiver.settings.base import none_if_so_spelt
from transceiver.transmitter.settings import own_points
from transceiver.transmitter.standard_constellations import has_cross

# Each in its order, so that a step to either side is a small change.
_VALUES: dict[str, Sequence[Value]] = {
    "family": ("single-carrier", "dft-s-ofdm", "cp-ofdm"),
    "excess_bandwidth": (0.05, 0.1, 0.2, 0.3, 0.5, 1.0),  # less would need finer timing than the bench has
    "symbol_rate_ghz": (1.0, 0.95, 0.9, 0.8),  # as a share of what fills a mask
    "filter_span": (12, 16, 24, 32, 48, 64, 96),
    "constellation": ("cross", "apsk"),
    "frame.symbols": (512, 1024, 2048, 4096),
    "frame.spacing_khz": (120, 480, 960),
    "equaliser.interval": (4, 13, 64),
    "frame.ptrs_groups": (4, 8, 16, 32, 64, 128),
    "frame.ptrs_symbols": (4, 8),
    "phase_tracking": ("ptrs", "decision-directed", "trellis"),
    "peak_reduction.method": ("none", "learned"),
    "peak_reduction.passes": (2, 4, 6, 8),
    "peak_reduction.span": (8, 16, 32),
    "predistortion.method": ("none", "polynomial"),
    "demapper": ("nnd", "pnd-hsnr"),
    "code.type": ("5g", "dvb-s2"),
    "code.length": ("short", "usual", "long"),
    "code.spread": (1, 4),
    "receiver.iterations": (0, 2, 4),
}
_LIKELIEST: Choices = {key: values[-1] for key, values in _VALUES.items()} | {
    "family": "single-carrier",
    "symbol_rate_ghz": 1.0,
    "constellation": "cross",
    "equaliser.interval": 13,
    "frame.ptrs_groups": 16,
    "frame.ptrs_symbols": 4,
    "peak_reduction.passes": 6,
    "peak_reduction.span": 16,
    "demapper": "nnd",
    "code.type": "5g",
    "code.spread": 1,
    "receiver.iterations": 0,
}
_FILTERS = ((0.05, 64), (0.1, 48), (0.3, 32))  # β and the span that it is likely to need
_CHEAPEST: Choices = {"excess_bandwidth": 0.3, "filter_span": 16, "phase_tracking": "ptrs"}
_QUICKEST: Choices = {"frame.symbols": 1024, "code.length": "short", "frame.ptrs_groups": 4}

_FRAME = ("bits_per_symbol", "excess_bandwidth", "symbol_rate_ghz", "filter_span", "constellation", "frame.ptrs_groups")
_FOR_FADING = ("family", "frame.symbols", "frame.spacing_khz", "equaliser.interval")
_OVERHEADS = ("excess_bandwidth", "frame.ptrs_groups")
_PEAKS = ("peak_reduction.passes", "peak_reduction.span")
_FOR_COST = ("phase_tracking", "peak_reduction.method", "predistortion.method")  # the last is best, if it may be had
_FOR_LATENCY = ("frame.symbols", "code.length")
# What only decoding can judge. The best of the latter changes with the others, so they are tried twice.
_APART = (
    *("family", "frame.spacing_khz", "constellation", "frame.ptrs_symbols", "predistortion.method"),
    *("phase_tracking", "demapper", "code.type", "code.spread"),
)
_COUPLED = ("bits_per_symbol", "frame.ptrs_groups", "receiver.iterations")
_ALWAYS_STANDARDS = ("constellation", "demapper", "peak_reduction.method")  # it chooses them whatever the design has

_PREFIX_SPREADS, _PREFIX_MARGIN = 5, 16  # a single carrier's prefix under fading, in delay spreads and in symbols
_ORDERS, _SCREENINGS = 3, 32
_STEPS = {"screen": 40, "sort": 300, "final": 2000}
_CODEWORDS = {"screen": 0, "sort": 1000}  # about as many as a short trial decodes
_RARE_BLER = 1e-3  # below it, slips and the code's floor count, which a short trial cannot see
_RARE_GROUPS = (16, 32, 64, 128)
_AMPLE_SYMBOLS = 32_000  # of latency, in which the longest 5G codeword and block fit
_USUAL_LENGTH, _SHORT_LENGTH, _ANY_RATE_LENGTH = 4096, 1024, 9000
_MOST_BITS, _MOST_BITS_AT_LOW_RATE = 8100, 3660  # of 5G's two base graphs, with room for more pilots
_ERRORS, _ESTIMATED_ERRORS, _LEAST_ERRORS = 150, 60, 24

Inherited = Callable[[SingleCarrierSettings], dict[str, object]]


class SingleCarrierSpace:
    """All that the user has not fixed."""

    kind = "bits_per_symbol"

    def __init__(self, kind: type[SingleCarrierSettings], given: Mapping[str, object], inherited: Inherited) -> None:
        """Raises `SettingError` if no design meets the specification. `inherited` is what a baseline takes."""
        if "code.rate" in given:
            cause = "under search: auto it follows from each design's frame. Leave it out."
            raise SettingError(f"code.rate is {given['code.rate']}, but {cause}", "code.rate")
        # Any frame carries so little, so this tells what holds for all of them.
        bare = kind.parse({**given, "target_gbps": 1e-9})
        if none_if_so_spelt(given.get("target_gbps")) is None or not (
            bare.bandwidth_ghz or bare.spectrum_mask != "none"
        ):
            raise SettingError("search: auto needs target_gbps, and bandwidth_ghz or a spectrum_mask.", "target_gbps")
        self._kind, self._inherited = kind, inherited
        # A file's setting carries its numbers once it has been read.
        whole = {key: kind.compound_of(key) for key in given}
        self._fixed = {whole[key] or key: bare.value(one) if (one := whole[key]) else given[key] for key in given}
        self._is_rare = bare.evaluation.target.bler < _RARE_BLER

        self._likeliest = {**_LIKELIEST, "receiver.iterations": bare.receiver.iterations}
        self._values = dict(_VALUES, bits_per_symbol=range(2, 11))
        unusable = {
            "symbol_rate_ghz": bare.bandwidth_ghz,
            "excess_bandwidth": bare.bandwidth_ghz and "symbol_rate_ghz" in given,
            "bits_per_symbol": own_points(bare.constellation) is not None,
            "predistortion.method": not bare.has_amplifier,
            "code.spread": not (self._is_rare or bare.channel.fades),
            "equaliser.interval": not (bare.channel.fades and bare.channel.doppler_hz),
        }
        for key in self._values.copy():
            if unusable.get(key) or (key in self._fixed and key not in _ALWAYS_STANDARDS):
                del self._values[key]
        if self._is_rare and "frame.ptrs_groups" in self._values and "frame.symbols" not in given:
            self._values["frame.ptrs_groups"] = _RARE_GROUPS
        narrowest = self._narrowest()
        if self.kind in self._values:
            self._values[self.kind] = range(narrowest.bits_per_symbol, 11)[:_ORDERS]

        is_costed = bool(bare.multiplications_limit)
        is_timed = 1e3 * (bare.latency_limit_us or math.inf) * narrowest.symbol_rate_ghz < _AMPLE_SYMBOLS
        keys = (*_FRAME, *_PEAKS, *_FOR_COST * is_costed, *_FOR_LATENCY * is_timed, *_FOR_FADING * bare.channel.fades)
        self.screened: Mapping[str, Sequence[Value]] = {key: self._values[key] for key in keys if key in self._values}
        self.screenings = min(
            _SCREENINGS * (1 + is_costed + bare.channel.fades), math.prod(map(len, self.screened.values()))
        )
        savings = [{}, *[_CHEAPEST] * is_costed, *[_QUICKEST] * is_timed]
        savings += [{"family": name} for name in self.screened.get("family", ())[1:]]
        self.starts = self._starts(savings) or self._starts([self._least_overhead])

    def design(self, choices: Choices, stage: Stage, is_standard: bool) -> SingleCarrierSettings:
        chosen = {key: value for key, value in {**self._likeliest, **choices}.items() if key in self._values}
        if not is_standard:
            return self._learned(chosen, stage, self._fixed)
        fixed = {key: value for key, value in self._fixed.items() if key not in _ALWAYS_STANDARDS}
        if "constellation" in self._fixed and self.kind not in chosen:  # its file may have set the order
            fixed[self.kind] = self._learned(chosen, stage, self._fixed).bits_per_symbol
        design = self._learned(chosen, stage, fixed)
        return baselines.counterpart(design, self._inherited(design) | {"training.steps": design.training.steps})

    def seconds(self, stage: Stage) -> float:
        typical = dict(self.design(self.starts[0], stage, is_standard=False).flat())
        if stage != "final":
            typical |= {"evaluation.max_codewords": _CODEWORDS[stage], "amplifier.backoff_db": 0}
        elif "receiver.iterations" in self._values:  # most finalists have feedback
            typical["receiver.iterations"] = 2
        return advice.seconds(typical, trains=True)

    def changes(self, choices: Choices, is_standard: bool, is_first: bool) -> list[Choices]:
        keys = (*_COUPLED, *_APART * is_first)
        found: list[Choices] = []
        for key in (key for key in keys if key in self._values and (is_standard or key not in self._fixed)):
            if key == "phase_tracking" and self._is_rare and key not in self.screened:
                continue
            values = self._values[key]
            at = values.index({**self._likeliest, **choices}[key])
            reach = len(values) if key in (self.kind, "family") else 1
            found += [{key: value} for index, value in enumerate(values) if 0 < abs(index - at) <= reach]
        return [self._with_room(choices, change) if "family" in change else change for change in found]

    def _with_room(self, choices: Choices, change: Choices) -> Choices:
        """Another family's overhead may call for the next order."""
        with contextlib.suppress(SettingError):
            self.design({**choices, **change}, "sort", is_standard=False)
            return change
        orders = self._values.get(self.kind, ())
        higher = orders[orders.index(choices[self.kind]) + 1 :] if orders else ()
        return {**change, self.kind: higher[0]} if higher else change

    def _learned(self, chosen: Choices, stage: Stage, fixed: Mapping[str, object]) -> SingleCarrierSettings:
        values: dict[str, Any] = {"code.outer": "bch" if self._is_rare else None, **chosen}
        values = self._kind.choices(Family)[canonical(fixed.get("family", chosen.get("family")))].searched(values)
        chooses_prefix = "frame.prefix" in values and "frame.prefix" not in fixed
        share, length = values.pop("symbol_rate_ghz", 1), values.pop("code.length", None)
        values |= fixed
        design = self._kind.stored(values)
        if design.channel.fades and chooses_prefix:
            echoes = round(_PREFIX_SPREADS * design.channel.delay_spread_ns * design.symbol_rate_ghz)
            values["frame.prefix"] = min(echoes + _PREFIX_MARGIN, design.frame.symbols // 4)
        if share != 1:
            values["symbol_rate_ghz"] = float(f"{share * design.symbol_rate_ghz:.4g}")
        if design.constellation == "cross" and not has_cross(design.bits_per_symbol):
            values["constellation"] = "qam"
        if length:
            values["code.length"] = self._length(length, design, values)
        design = self._kind.stored(values)
        # A long codeword's curve is so steep that few errors place it.
        errors = min(round(_ERRORS * _USUAL_LENGTH / design.code_size[1]), _ERRORS)
        errors = _ESTIMATED_ERRORS if self._is_rare else max(errors, _LEAST_ERRORS)
        steps = design.training.steps or _STEPS["final"]
        if stage != "final":
            return self._kind.stored(values | {"training.steps": min(steps, _STEPS[stage])})
        care = {"evaluation.errors": errors, "training.steps": steps, "training.batch_size": 2}
        return self._kind.stored(care | values)

    def _length(self, name: Value, design: SingleCarrierSettings, values: dict[str, Any]) -> int | None:
        """That of a codeword which is `short`, `usual` or `long`."""
        if design.code.type != "5g":
            return 16200 if design.code.type == "dvb-s2" and name != "long" else None
        if name == "usual":
            return None
        bits, length = design.bits_per_symbol, _SHORT_LENGTH
        if name == "long":
            rate = self._kind.stored(values | {"code.length": _ANY_RATE_LENGTH // bits * bits}).code.rate
            length = int((_MOST_BITS if rate > 1.01 / 3 else _MOST_BITS_AT_LOW_RATE) / rate)
        return length // bits * bits

    @property
    def _least_overhead(self) -> Choices:
        return {key: values[0] for key, values in self._values.items() if key in _OVERHEADS}

    def _narrowest(self) -> SingleCarrierSettings:
        """The design with the fewest points that carries the data, in the frame with the least overhead."""
        least = self._least_overhead
        *fewer, most = self._values.get(self.kind, [None])
        for bits in fewer:
            with contextlib.suppress(UnmetError):
                return self.design({**least, self.kind: bits}, "final", is_standard=False)
        return self.design({**least, self.kind: most}, "final", is_standard=False)

    def _starts(self, savings: Sequence[Choices]) -> Sequence[Choices]:
        """Each order with a few filters, and the same with what each limit may need. Only those that carry the data."""
        found: list[Choices] = []
        for saving in savings:
            for beta, span in _FILTERS[:1] if saving else _FILTERS:
                for bits in self._values.get(self.kind, [None]):
                    start = {**_LIKELIEST, self.kind: bits, "excess_bandwidth": beta, "filter_span": span, **saving}
                    start = {key: _nearest(values, start[key]) for key, values in self.screened.items()}
                    with contextlib.suppress(SettingError):
                        self.design(start, "final", is_standard=False)
                        found.append(start)
        return found


def _nearest(values: Sequence[Value], value: Value) -> Value:
    return value if value in values else values[0]
