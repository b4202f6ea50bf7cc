"""Constellations, labels and frames."""
