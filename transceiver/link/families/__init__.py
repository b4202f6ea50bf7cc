"""Families of waveform, each a part."""
