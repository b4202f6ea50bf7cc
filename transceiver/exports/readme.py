"""The notes that go with an export: README.txt with the conventions, and one for each format."""

import textwrap

from transceiver.waveform.file import Waveform


def note(name: str, text: str) -> dict[str, bytes]:
    """A format's own note."""
    return {f"README-{name}.txt": (textwrap.dedent(text).strip() + "\n\nREADME.txt has the conventions.\n").encode()}


def readme(waveform: Waveform, conventions: str) -> dict[str, bytes]:
    """waveform.json and README.txt. They are the same whichever formats are chosen, so more can be added later."""
    bits, family = waveform.bits_per_symbol, waveform.settings.get("family", waveform.system)
    kind = "" if family == waveform.system else f", in the family {family}"
    text = f"""\
        A waveform from wavesweep's {waveform.system} system, with 2^{bits} points{kind}.
        waveform.json has all of it, with its settings and measurements.

        Labels    A point's index is its label. Of each {bits} bits, the first is the most significant.
        Scale     Use all values as they are. Turn off any normalisation in your tool.
        LLR       log P(1)/P(0): positive means 1.
        """
    text = textwrap.dedent(text) + textwrap.dedent(conventions).strip() + "\n"
    return {"waveform.json": waveform.to_json().encode(), "README.txt": text.encode()}
