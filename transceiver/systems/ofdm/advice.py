"""What the settings alone tell of an OFDM design. Loads no PyTorch."""

from transceiver.systems.ofdm.settings import OfdmSettings

_ACLR_DESPITE_PREFIX_DB = -26  # about the lowest that is left when a prefix is added after training


def unused(settings: OfdmSettings) -> dict[str, str]:
    """The settings that change nothing, with the reasons."""
    reasons = {} if settings.scheme == "clipped" else {"clipped": "the scheme is not `clipped`"}
    if settings.scheme == "learned":
        return reasons
    return reasons | dict.fromkeys(("transmitter", "receiver", "training"), "nothing is learned")


def doubts(settings: OfdmSettings) -> dict[str, str]:
    """The settings that look like a slip, with the reasons."""
    if settings.frame.prefix_percent or (settings.aclr_limit_db or 0) >= _ACLR_DESPITE_PREFIX_DB:
        return {}
    return {
        "aclr_limit_db": "this ACLR holds only as long as no cyclic prefix is sent, which is the paper's convention. "
        "For a waveform that is to be sent, set frame.prefix_percent, for example to 7."
    }


def memory_gib(settings: OfdmSettings) -> float:
    """On a CPU. The bytes are fitted to the resident memory of large training steps."""
    transmitter, receiver = settings.transmitter, settings.receiver
    per_element = 40.0 * settings.oversampling * transmitter.passes + 180 * receiver.passes
    per_element += 10 * 2.0**settings.bits_per_symbol * (receiver.passes + 1)
    per_element += sum(4 * net.width * (4 * net.blocks + 3) for net in (transmitter, receiver))
    grids = max(settings.training.batch_size, 8)  # measuring takes some too
    return 0.45 + grids * settings.frame.subcarriers * settings.frame.ofdm_symbols * per_element / 2**30
