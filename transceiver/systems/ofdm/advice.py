"""What the settings alone tell of an OFDM design. Loads no PyTorch."""

from transceiver.systems.ofdm.settings import OfdmSettings


def unused(settings: OfdmSettings) -> dict[str, str]:
    """The settings that change nothing, with the reasons."""
    if settings.scheme == "learned":
        return {}
    return dict.fromkeys(("transmitter", "receiver", "training"), "nothing is learned")


def memory_gib(settings: OfdmSettings) -> float:
    """On a CPU. The bytes are fitted to the resident memory of large training steps."""
    transmitter, receiver = settings.transmitter, settings.receiver
    per_element = 40.0 * settings.oversampling * transmitter.passes + 180 * receiver.passes
    per_element += 10 * 2.0**settings.bits_per_symbol * (receiver.passes + 1)
    per_element += sum(4 * net.width * (4 * net.blocks + 3) for net in (transmitter, receiver))
    grids = max(settings.training.batch_size, 8)  # measuring takes some too
    return 0.45 + grids * settings.frame.subcarriers * settings.frame.ofdm_symbols * per_element / 2**30
