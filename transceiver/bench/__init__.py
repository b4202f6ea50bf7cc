"""The bench: a test signal for a generator, and the analysis of what was recorded of it."""
