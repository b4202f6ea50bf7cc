"""The 5G NR LDPC code: Sionna's encoder and base graphs, and our own decoder."""
