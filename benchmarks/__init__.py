"""wavesweep beside Sionna, on the same core and the same work. `python -m benchmarks --help`."""
