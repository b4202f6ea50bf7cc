"""The limits that a waveform is trained to meet, one file each, and the verdict on them."""
