import numpy as np
import pytest
import torch
from sionna.phy import mapping

from transceiver.transmitter.constellation import Constellation
from transceiver.transmitter.labelling import switch_labels
from transceiver.transmitter.standard_constellations import STANDARD_CONSTELLATIONS, apsk, cross, qam


@pytest.mark.parametrize("name", STANDARD_CONSTELLATIONS)
@pytest.mark.parametrize("bits", range(1, 11))
def test_standard_points_are_distinct_centred_and_of_unit_power(name, bits):
    points = STANDARD_CONSTELLATIONS[name](bits)
    assert len(np.unique(points.round(6))) == 2**bits
    assert abs(points.mean()) < 1e-12
    assert np.mean(abs(points) ** 2) == pytest.approx(1)


@pytest.mark.parametrize("bits", [2, 4, 6, 8, 10])
def test_qam_is_sionnas(bits):
    np.testing.assert_allclose(qam(bits), mapping.qam(bits), atol=1e-6)


@pytest.mark.parametrize(
    ("bits", "radii", "counts"),
    [(4, [1, 2.85], [4, 12]), (5, [1, 2.84, 5.27], [4, 12, 16]), (6, [1, 2.2, 3.6, 5.2], [8, 16, 20, 20])],
)
def test_apsk_has_dvbs_evenly_filled_rings(bits, radii, counts):
    points = apsk(bits)
    for radius, count in zip(radii, counts, strict=True):
        ring = points[np.isclose(abs(points) / abs(points).min(), radius)]
        np.testing.assert_allclose(np.diff(np.sort(np.angle(ring))), np.full(count - 1, 2 * np.pi / count))


@pytest.mark.parametrize("points", [qam(5), apsk(3), apsk(4), apsk(8)])
def test_nearest_neighbours_differ_in_one_bit(points):
    distances = abs(points[:, None] - points) + 9 * np.eye(len(points))
    assert set(np.bitwise_count(np.arange(len(points)) ^ distances.argmin(1))) == {1}


@pytest.mark.parametrize("bits", [5, 7, 9])
def test_cross_qam_has_the_textbook_energy_and_smiths_gray_penalty(bits):
    points, size = cross(bits), 2**bits
    distances = abs(points[:, None] - points) + 9 * np.eye(size)
    assert 1 / distances.min() ** 2 == pytest.approx((31 * size / 32 - 1) / 6)
    neighbours = np.isclose(distances, distances.min())
    differing = np.bitwise_count(np.arange(size)[:, None] ^ np.arange(size))
    penalty = np.mean((differing * neighbours).sum(1) / neighbours.sum(1))
    assert penalty == pytest.approx(7 / 6 if bits == 5 else 1 + 1 / np.sqrt(2 * size) + 1 / (3 * size))


def test_any_weights_give_mean_0_and_power_1(rng):
    constellation = Constellation(3 + 5 * torch.randn(16, dtype=torch.complex64, generator=rng)).requires_grad_(False)
    assert constellation.points.mean().abs() < 1e-6
    assert constellation.points.abs().square().mean() == pytest.approx(1)
    assert constellation.bits[0b1101].tolist() == [1, 1, 0, 1]


@pytest.mark.parametrize("seed", range(3))
def test_switching_finds_gray_labels_for_shuffled_psk_and_leaves_qam_alone(seed):
    psk = np.exp(2j * np.pi * np.random.default_rng(seed).permutation(8) / 8)
    around = np.argsort(np.angle(switch_labels(psk, 0.05, 0.01)))
    assert np.bitwise_count(around ^ np.roll(around, 1)).sum() <= 10  # Gray has 8, and a shuffle 13.7 on average
    assert np.array_equal(switch_labels(qam(6), 0.01, 0), qam(6))
