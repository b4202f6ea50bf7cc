"""How the single-carrier system's measurements are shown and ranked."""

from collections.abc import Mapping

from transceiver.core.results import Metric


def _objective(heading: str, stem: str, words: str, in_ranking: bool = True) -> Metric:
    interval = f"{stem}_low_db", f"{stem}_high_db"
    return Metric(heading, "lower", interval=interval, in_ranking=in_ranking, words=f"{words} of {{}} dB")


METRICS: Mapping[str, Metric] = {
    "total_degradation_db": _objective("total dB", "total_degradation", "a total degradation"),
    "peak_ebn0_db": _objective("PAPR+Eb/N0 dB", "peak_ebn0", "a PAPR + Eb/N0", in_ranking=False),
    "required_ebn0_db": _objective("Eb/N0 dB", "required_ebn0", "a required Eb/N0"),
    "gain_db": Metric("gain dB", "higher"),
    "gbps": Metric("Gb/s", "higher", in_ranking=False),
    "required_snr_db": Metric("SNR dB", "lower", in_ranking=False),
    "ideal_code_ebn0_db": Metric("ideal code Eb/N0 dB", "lower", in_ranking=False),
    "latency_us": Metric("latency µs", "lower", digits=3, in_ranking=False),
    "multiplications": Metric("multiplications", "lower", digits=0, in_ranking=False),
    "surplus_db": Metric("surplus dB", "lower", in_ranking=False),
    "range_m": Metric("range m", "higher", digits=0),
    "ber": Metric.error_rate("BER"),
    "bler_floor": Metric.error_rate("error floor"),
    "peak_se": Metric("peak SE", "higher"),
    "papr_db": Metric("PAPR dB", "lower"),
    "aclr_db": Metric("ACLR dB", "lower", digits=1),
    "backoff_db": Metric("back-off dB", "lower", digits=1),
    "evm_percent": Metric("EVM %", "lower", digits=1),
    "amplified_aclr_db": Metric("amplified ACLR", "lower", digits=1),
    "mask_margin_db": Metric("mask margin", "higher", digits=1),
    "beyond_records_percent": Metric("beyond records %", "lower", in_ranking=False),
    "peak_reduction_multiplications": Metric("for peaks", "lower", digits=0, in_ranking=False),
    "peak_reduction_delay_symbols": Metric("delay", "lower", digits=1, in_ranking=False),
    "decodings_per_codeword": Metric("decodings", "lower", in_ranking=False),
}
