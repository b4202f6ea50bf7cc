"""Measurements: of the spectrum, the peaks and the block error rate."""
