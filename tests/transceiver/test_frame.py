import numpy as np
import pytest
import torch

from transceiver.transmitter.frame import Frame, zadoff_chu


@pytest.mark.parametrize("length", [31, 128])
def test_zadoff_chu_has_a_constant_envelope_and_a_flat_spectrum(length):
    sequence = zadoff_chu(length).numpy()
    np.testing.assert_allclose(abs(sequence), 1, rtol=1e-6)
    np.testing.assert_allclose(abs(np.fft.fft(sequence)), length**0.5, rtol=1e-4)


@pytest.mark.parametrize("sizes", [(4096, 288, 32, 4, 4), (100, 0, 7, 3, 0), (64, 64, 1, 1, 1)])
def test_a_block_gives_back_its_data_and_pilots(sizes, rng):
    frame = Frame(*sizes)
    symbols, prefix, groups, ptrs, residual = sizes
    data = torch.randn(2, symbols - groups * (ptrs + residual), dtype=torch.complex64, generator=rng)
    block = frame.assemble(data)
    assert torch.equal(block[:, :prefix], block[:, symbols:])
    body = frame.strip_prefix(block)
    assert torch.equal(frame.data(body), data)
    np.testing.assert_allclose(frame.ptrs_ratios(body), np.ones((2, groups, ptrs)), atol=1e-6)
    np.testing.assert_allclose(frame.residual_ratios(body), np.ones((2, groups * residual)), atol=1e-6)


def test_pilots_sit_in_the_middle_of_their_segments():
    assert Frame(4096, 288, 32, 4, 0).ptrs_index[1].tolist() == [190, 191, 192, 193]
