"""A short run of a design's plug-ins, so that their faults show before any trial starts."""

import torch
from torch import Tensor

from transceiver.core.errors import InputError
from transceiver.core.randomness import stream
from transceiver.limits.applied import Limits
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.link.transmission import Transmission
from transceiver.parts import Impairment, Limit
from transceiver.parts.building import fault
from transceiver.parts.kinds import Part
from transceiver.parts.source import Source, blame

_BLOCKS = 2  # one would hide a wrong broadcast
_SMALL = {"frame.symbols": 512, "frame.prefix": 32, "frame.ptrs_groups": 8, "frame.ptrs_symbols": 4}
_NOISE_VARIANCE = 1e-2

_tried: dict[tuple[tuple[str, Source], ...], dict[str, str]] = {}


def try_out(settings: SingleCarrierSettings) -> dict[str, str]:
    """Raises `InputError` for a fault, and gives what is only doubtful by its part. Each set of parts is tried once."""
    if (parts := tuple(settings.sources().items())) not in _tried:
        try:
            _tried[parts] = _doubts(type(settings).stored(settings.changed() | _SMALL | {"frame.residual_pilots": 4}))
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
    received = link.carry(labels, torch.full((_BLOCKS,), _NOISE_VARIANCE), link.disturbance(_BLOCKS, rng), rng)
    Limits(settings.parts(Limit)).estimate([Transmission(link, rng, lambda: labels)])

    sent = link.constellation.map(labels).detach().requires_grad_()
    llrs = link.demapper(received._replace(data=sent), link.constellation)
    if not demapper.trained and (llrs * (2 * link.constellation.bits[labels] - 1) < 0).float().mean() > 0.9:
        raise fault(demapper, "its LLRs have the wrong sign. An LLR is log P(1)/P(0).")

    passed: list[tuple[Part, Tensor, Tensor]] = [(demapper, sent, llrs)]
    signal = link.filtered_signal(1, rng).detach().requires_grad_()
    for part in link.chain.parts:
        arguments = (signal, rng) if isinstance(part, Impairment) else (signal,)
        passed.append((part, signal, link.chain.block_of(part)(*arguments)))
    return {
        part.key(): f"no gradient passes through the part {part.name}, so what lies before it cannot be learned."
        for part, given, result in passed
        if not result.requires_grad or torch.autograd.grad(result.abs().sum(), given, allow_unused=True)[0] is None
    }
