"""Decoders for any quasi-cyclic LDPC code."""
