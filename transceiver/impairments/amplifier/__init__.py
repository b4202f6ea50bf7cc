"""The power amplifier: its curves, and the block that applies one at a given back-off."""
