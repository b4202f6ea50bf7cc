"""Error rates that are too low to count.

`stretches` follows failures to ever higher Eb/N0, `floor` looks for the code's own, and `ladder` adds them up.
"""
