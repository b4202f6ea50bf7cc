"""What the settings alone tell of a design of the fourier or the multiple-access system. Loads no PyTorch."""

from transceiver.systems.fourier.settings import ShapingSettings


def unused(settings: ShapingSettings) -> dict[str, str]:
    """The settings that change nothing, with the reasons."""
    found: dict[str, str] = {}
    if not settings.pilots:
        found |= dict.fromkeys(("carrier_ghz", "bandwidth_mhz", "frame.pilots"), "the channel is awgn")
    if not settings.has_network:
        found |= dict.fromkeys(("training", "receiver.width", "receiver.blocks"), "nothing is learned")
        found["clipping"] = f"scheme {settings.scheme} does not clip"
    if settings.races:
        found["roll_off"] = "the best roll-off is searched for"
    if settings.scheme == "ofdm":
        keys = ("roll_off", "filter_span", "harmonics", "frame", "receiver")
        found |= dict.fromkeys(keys, "scheme ofdm has no filters, and a frame and a receiver of its own")
    return found


def memory_gib(settings: ShapingSettings) -> float:
    """On a CPU. The bytes are fitted to the resident memory of large training steps."""
    receiver = settings.receiver
    per_pass = len(settings.user_weights) * (135 + 12 * 2.0 ** (settings.bits_per_symbol or 6)) + 900 * bool(
        settings.pilots
    )
    per_symbol = 700 + receiver.passes * per_pass + 4 * receiver.width * (4 * receiver.blocks + 3)
    per_symbol += 100 * settings.samples_per_symbol * settings.clipping.passes * len(settings.user_weights)
    symbols = max(settings.training.batch_size, 4) * (settings.frame.symbols + 64)  # measuring takes some too
    return 0.45 + symbols * per_symbol / 2**30
