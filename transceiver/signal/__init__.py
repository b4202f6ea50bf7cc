"""Filters, the OFDM signal, and numerical building blocks."""
