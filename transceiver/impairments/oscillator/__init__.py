"""Oscillators: their spectra, and phase noise drawn from them."""
