"""A bench in software: a generator, a radio with faults of its own, and a recorder. It knows nothing of wavesweep.

python emulate.py awg.sigmf-meta recording.sigmf-meta
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sigmf
from scipy.fft import fft, fftfreq, ifft, irfft, next_fast_len, rfftfreq
from scipy.signal import resample


def synthesisers(offset_hz):
    """L(f) of both oscillators together, in rad²/Hz: a slope of 20 dB a decade down to a floor."""
    return 10 ** (-82 / 10) / (1 + (offset_hz / 1e6) ** 2) + 10 ** (-115 / 10)


def mixed(signal, gain_db, phase_deg):
    return signal.real + 1j * signal.imag * 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))


@dataclass
class Bench:
    symbol_rate_hz: float = 3.93e9
    snr_db: float = 18.0  # Es/N0
    phase_noise: Callable | None = synthesisers
    echoes: tuple = ((0.66, -16.5, 60), (30.0, -32, 0))  # ns, dB and degrees; these make 3 dB of ripple
    tx_mixer: tuple = (0.5, 3)  # Q against I, in dB and degrees
    rx_mixer: tuple = (-0.7, 4)
    carrier_offset_hz: float = 12e6
    clock_offset_ppm: float = 35
    sample_rate_hz: float = 10e9  # the recorder's, roughly
    if_hz: float = 0  # with an IF, the samples are real
    mirrored: bool = False
    seed: int = 0

    def response(self, offset_hz):
        return 1 + sum(
            10 ** (db / 20) * np.exp(1j * np.radians(degrees) - 2e-9j * np.pi * offset_hz * delay_ns)
            for delay_ns, db, degrees in self.echoes
        )

    def radio(self, signal, rate_hz):
        """What reaches the recorder, with a power of 1 and the noise."""
        rng, count = np.random.default_rng(self.seed), len(signal)
        signal = ifft(fft(mixed(signal, *self.tx_mixer)) * self.response(fftfreq(count, 1 / rate_hz)))
        signal = signal / np.sqrt(np.mean(abs(signal) ** 2))
        noise = rng.standard_normal(2 * count).view(complex)
        signal = signal + noise * np.sqrt(rate_hz / self.symbol_rate_hz / 10 ** (self.snr_db / 10) / 2)
        phase = 2 * np.pi * self.carrier_offset_hz / rate_hz * np.arange(count)
        if self.phase_noise:
            level = np.r_[0, self.phase_noise(rfftfreq(count, 1 / rate_hz)[1:])]
            white = rng.standard_normal(2 * len(level)).view(complex)
            phase += irfft(white * np.sqrt(level * rate_hz / count / 2), count, norm="forward")
        return mixed(signal * np.exp(1j * phase), *self.rx_mixer)

    def record(self, loop, rate_hz, loops=4.0):
        """The samples and their stated rate. The signal starts in mid-frame, with silence around it."""
        played = np.resize(np.roll(loop, len(loop) // 50), next_fast_len(int(loops * len(loop))))
        count = next_fast_len(int(len(played) * self.sample_rate_hz / rate_hz))
        stated_hz = rate_hz * count / len(played) * (1 + self.clock_offset_ppm * 1e-6)
        samples = resample(self.radio(played, rate_hz), count)
        samples = samples.conj() if self.mirrored else samples
        if self.if_hz:  # an IF filter keeps the noise from folding into the band
            samples = ifft(fft(samples) * (abs(fftfreq(count, 1 / stated_hz)) < 0.75 * self.symbol_rate_hz))
            samples = (samples * np.exp(2j * np.pi * self.if_hz / stated_hz * np.arange(count))).real
        return (0.05 * np.pad(samples, 20_000) + 0.02).astype(np.float32 if self.if_hz else np.complex64), stated_hz


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    awg = sigmf.fromfile(sys.argv[1])
    samples, rate_hz = Bench().record(awg.read_samples(), awg.get_global_field("core:sample_rate"))
    samples.tofile(data := sys.argv[2].removesuffix(".sigmf-meta") + ".sigmf-data")
    info = {"core:datatype": "cf32_le", "core:sample_rate": rate_hz}
    recording = sigmf.SigMFFile(data_file=data, global_info=info)
    recording.add_capture(0)
    recording.tofile(sys.argv[2], overwrite=True)
