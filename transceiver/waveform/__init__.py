"""waveform.json, and the waveforms that are shipped."""
