"""A short run of a design's plug-ins, so that their faults show before any trial starts."""

import torch
from torch import Tensor

from transceiver.core.errors import InputError
from transceiver.core.randomness import stream
from transceiver.limits.applied import Limits
from transceiver.link.decoder import code_of
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.link.transmission import Transmission
from transceiver.parts import Code, Limit, Tracker
from transceiver.parts.building import fault
from transceiver.parts.kinds import Part
from transceiver.parts.source import blame

_BLOCKS = 2  # one would hide a wrong broadcast
_SMALL = {"frame.symbols": 512, "frame.prefix": 32, "frame.ptrs_groups": 8, "frame.ptrs_symbols": 4}
_NOISE_VARIANCE, _CLEAR_LLR = 1e-2, 10.0

_tried: dict[tuple[object, ...], dict[str, str]] = {}


def try_out(settings: SingleCarrierSettings) -> dict[str, str]:
    """Raises `InputError` for a fault, and gives what is only doubtful by its part. Each setting is tried once."""
    sources = settings.sources()
    if (parts := (*sources.items(), *(getattr(settings, key) for key in sources), settings.code_size)) not in _tried:
        try:
            small: dict[str, object] = {**_SMALL, "frame.residual_pilots": 4, "target_gbps": None}
            small |= {key: settings.value(key) for key in settings.family_part.followed(settings)}  # tied to its band
            _tried[parts] = _doubts(type(settings).stored(settings.flat() | small))
        except Exception as error:
            if place := blame(error):
                raise InputError(place) from None
            raise
    return _tried[parts]


@torch.enable_grad()
def _doubts(settings: SingleCarrierSettings) -> dict[str, str]:
    standard = {"constellation": "qam", "demapper": "pnd-hsnr"}
    settings = settings.model_copy(update={key: standard[key] for key in settings.open_choices})
    link, rng, demapper = Link.standard(settings), stream(0, "start", "cpu"), settings.demapper_part
    labels = link.random_labels(_BLOCKS, rng)
    received = link(labels, torch.full((_BLOCKS,), _NOISE_VARIANCE), rng)
    Limits(settings.parts(Limit)).estimate([Transmission(link, rng, lambda: labels)])

    sent = link.constellation.map(labels).detach().requires_grad_()
    llrs = link.receiver.demap(received._replace(data=sent))
    if not demapper.trained and (llrs * (2 * link.constellation.bits[labels] - 1) < 0).float().mean() > 0.9:
        raise fault(demapper, "its LLRs have the wrong sign. An LLR is log P(1)/P(0).")

    if settings.chosen(Code).key() in settings.sources():
        _try_code(settings, rng)

    passed: list[tuple[Part, Tensor, Tensor]] = [(demapper, sent, llrs)]
    signal, blocks = (one.detach().requires_grad_() for one in (link.filtered_signal(1, rng), received.blocks))
    passed += [(part, signal, block(signal)) for part, block in link.transmitter.stages.by_part()]
    passed += [(part, signal, block(signal, rng)) for part, block in link.chain.impairments.by_part()]
    if (tracker := link.receiver.tracker) and settings.chosen(Tracker).follows_pilots:
        passed.append((settings.chosen(Tracker), blocks, tracker(blocks, link.constellation.points.detach())))
    for part in (part for part, given, result in passed if given.isfinite().all() and not result.isfinite().all()):
        raise fault(part, "it gave NaN or infinite values.")
    return {
        part.key(): f"no gradient passes through the part {part.name}, so what lies before it cannot be learned."
        for part, given, result in passed
        if not result.requires_grad or torch.autograd.grad(result.abs().sum(), given, allow_unused=True)[0] is None
    }


def _try_code(settings: SingleCarrierSettings, rng: torch.Generator) -> None:
    part, code = settings.chosen(Code), code_of(settings)
    bits = torch.randint(2, (_BLOCKS, code.k), generator=rng, dtype=torch.uint8)
    signs = 2.0 * code.encode(bits) - 1
    found, valid, beliefs, _ = code.decode(_CLEAR_LLR * signs, part.soft)
    if not (found.equal(bits) and valid.all() and (beliefs is None or beliefs.sign().equal(signs))):
        raise fault(part, "without noise, its decoder does not give back what was encoded. An LLR is log P(1)/P(0).")
