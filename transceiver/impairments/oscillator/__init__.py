"""The two oscillators and their phase noise."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from transceiver.impairments.oscillator.description import Oscillator, spectrum
from transceiver.parts import LinkInfo, register, setting
from transceiver.parts.kinds import Part
from transceiver.settings.base import Number, one_of

if TYPE_CHECKING:
    from transceiver.impairments.oscillator.block import PhaseNoise


@register
class Oscillators(Part):
    """Unlike other impairments they are on by default, and their noise is drawn in bulk with the thermal noise."""

    name, role = "phase-noise", "condition"

    tx: Oscillator = setting(
        "lmx2595",
        "The transmitter's [oscillator](hardware.md#oscillators): a name, a file, a table, parameters or `none`.",
    )
    rx: Oscillator = setting("tr38803-ue1", "The receiver's oscillator, with the same choices.")
    offset_db: Number = setting(0, "Raises both oscillators' spectra, so that 3 is twice the noise.", ge=-60, le=60)
    sampled_at: Annotated[str, one_of(("oversampled", "symbol-rate"))] = setting(
        "oversampled", "With `symbol-rate`, the noise is drawn as if the samples were a symbol apart, which is milder."
    )

    @property
    def is_on(self) -> bool:
        return not self.tx == self.rx == "none"

    def unused(self) -> dict[str, str]:
        keys = ("phase_noise.sampled_at", "phase_noise.offset_db")
        return {} if self.is_on else dict.fromkeys(keys, "there is no phase noise")

    def build(self, link: LinkInfo, apart: bool = False) -> list[PhaseNoise]:
        """One source of both oscillators' phase, or `apart`, the transmitter's and the receiver's."""
        from transceiver.impairments.oscillator.block import PhaseNoise

        rate_hz = link.sample_rate_hz if self.sampled_at == "oversampled" else link.symbol_rate_hz
        tx, rx = spectrum(self.tx), spectrum(self.rx)
        sources = [[tx], [rx]] if apart else [[tx, rx]]
        return [PhaseNoise(spectra, link.carrier_hz, rate_hz, self.offset_db) for spectra in sources]
