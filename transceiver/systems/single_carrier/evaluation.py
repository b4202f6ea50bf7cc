"""Measures a single-carrier waveform with the LDPC code."""

import math

import numpy as np
import torch
from numpy.typing import NDArray

from transceiver.ldpc.code import LdpcCode
from transceiver.measure.bler import measure_bler
from transceiver.measure.limits import Limited, verdict
from transceiver.measure.spectrum import aclr_db, leakage_matrix, occupied_bandwidth
from transceiver.randomness import stream
from transceiver.system import Curve, Evaluation
from transceiver.systems.single_carrier.link import Link
from transceiver.systems.single_carrier.settings import SingleCarrierSettings
from transceiver.units import shannon_ebn0_db
from transceiver.waveform import Waveform

_BATCH_SYMBOLS = 2**15


class CodedLink:
    """Sends scrambled codewords back to back through a link, across the blocks' borders.

    A few codewords are encoded once. Every batch scrambles them anew, as 5G does, so the bits on the air
    are always fresh and fair, and the encoder costs nothing.
    """

    def __init__(self, link: Link, rng: torch.Generator) -> None:
        self.link, self.rng = link, rng
        settings, data_symbols = link.settings, link.frame.data_symbols
        k, n = settings.code.sizes(settings.bits_per_symbol)
        self.code = LdpcCode(k, n, settings.bits_per_symbol, settings.code.iterations)
        symbols = n // settings.bits_per_symbol
        self.blocks = math.ceil(max(_BATCH_SYMBOLS, symbols) / data_symbols)
        self.codewords_per_block = math.ceil(data_symbols / symbols)
        shape = (self.blocks * data_symbols // symbols, k)
        self.bits = torch.randint(2, shape, generator=rng, device=rng.device, dtype=torch.uint8).cpu()
        self.coded = self.code.encode(self.bits).float().to(rng.device)

    @torch.no_grad()
    def failures(self, ebn0_db: float) -> NDArray[np.bool_]:
        """Which codewords of one batch are decoded wrongly."""
        link = self.link
        labels = link.random_labels(self.blocks, self.rng)
        noise_variance = link.noise_variance(torch.full((self.blocks,), ebn0_db, device=labels.device))
        llrs = link(labels, noise_variance, self.rng)
        sent = link.constellation.bits.index_select(0, labels.flatten())
        sent, llrs = (x.flatten()[: self.coded.numel()].view_as(self.coded) for x in (sent, llrs))
        # The scrambler is whatever turns the codewords into the random bits that were sent.
        descrambled = llrs * (1 - 2 * (sent - self.coded).abs())
        return np.asarray((self.code.decode(descrambled).numpy() != self.bits.numpy()).any(1))


def evaluate(waveform: Waveform, settings: SingleCarrierSettings, device: str) -> Evaluation:
    """PAPR, ACLR, bandwidth, and BLER and spectral efficiency against Eb/N0."""
    link = Link.of(waveform, settings)
    taps, m = link.tx_filter.taps, settings.samples_per_symbol
    leakage_db = float(aclr_db(taps, leakage_matrix(len(taps), 1 + settings.excess_bandwidth, m)))
    obw = occupied_bandwidth(taps, m)
    peak_se = settings.bits_per_channel_use / obw

    rng = stream(settings.seed, "evaluation", device)
    power = link.to(device).power_distribution(rng)
    coded = CodedLink(link, rng)
    bler = measure_bler(
        coded.failures,
        start_db=shannon_ebn0_db(settings.bits_per_channel_use) + 2,
        errors=settings.evaluation.errors,
        max_codewords=settings.evaluation.max_codewords,
        span=coded.codewords_per_block,
    )
    curve = bler.curve
    se, se_low, se_high = ([peak_se * (1 - y) for y in ys or []] for ys in (curve.y, curve.high, curve.low))
    return Evaluation(
        scalars={
            "required_ebn0_db": bler.required_db,
            "required_ebn0_low_db": bler.low_db,
            "required_ebn0_high_db": bler.high_db,
            "peak_se": peak_se,
            "obw": obw,
            **verdict(
                papr=Limited(power.level_db(), settings.papr_limit_db), aclr=Limited(leakage_db, settings.aclr_limit_db)
            ),
            "codewords": bler.codewords,
        },
        curves={"bler": curve, "se": Curve(curve.x_db, se, se_low, se_high), "papr_ccdf": power.ccdf()},
    )
