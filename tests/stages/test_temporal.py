import numpy as np
import pytest
from scipy import ndimage

from stages.basics.bayer import SITES
from stages.runtime.tiles import Region
from stages.temporal.cells import cell_means
from stages.temporal.registration import Registration
from stages.temporal.rejection import Scene, add_unchanged
from stages.temporal.resample import undo_shift

TEXTURE = 0.3 + ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 0.5, (300, 360)), 2)


def view(shift, seed, scene=TEXTURE, sigma=0.02):
    moved = ndimage.shift(scene, shift, mode="mirror") * np.tile([[0.5, 1], [1, 0.7]], (150, 180))
    return (moved + np.random.default_rng(seed).normal(0, sigma, scene.shape)).astype(np.float32)


def test_cells_are_means_by_site():
    plane = np.random.default_rng(0).random((16, 24), np.float32)
    expected = [plane[y::2, x::2].reshape(2, 4, 3, 4).mean(axis=(1, 3)) for y, x in SITES]
    np.testing.assert_allclose(cell_means(plane), expected, rtol=1e-5)


@pytest.mark.kernel
def test_accumulating_kernel_matches_numpy():
    rng = np.random.default_rng(0)
    plane, pixels, slack = rng.random((3, 21, 27), np.float32) * np.float32([[[1]], [[1]], [[0.1]]])
    terms, changed = rng.random((2, 2, 2), np.float32) * 2e-3, rng.random((3, 4)) < 0.3
    sums, weights, area = np.ones(plane.shape), np.ones_like(plane), Region(2, 1, 18, 24)
    left_out = add_unchanged(
        plane, 1.25, area, changed, Scene(pixels, slack, None, None, terms), sums, weights
    )

    expected, (shot, read) = np.minimum(1.25 * pixels, 1), np.tile(terms, (11, 14))[:, :21, :27]
    fits = np.zeros(plane.shape, bool)
    fits[area.slices] = True
    fits &= ~changed.repeat(8, 0).repeat(8, 1)[:21, :27]
    fits &= np.abs(plane - expected) <= slack + 7 * np.sqrt(shot * (plane + expected) / 2 + read)
    assert left_out == 18 * 24 - fits.sum()
    fits &= 1.25 * pixels <= 1
    np.testing.assert_allclose(sums, 1 + plane * fits, rtol=1e-6)
    np.testing.assert_allclose(weights, 1 + 1.25 * fits)


@pytest.mark.parametrize("shift", [(0.3, -0.2), (-1.5, 2.0), (6.4, -7.7)])
def test_registration_finds_a_shift_past_a_passing_object(shift):
    moved = view(shift, 2)
    moved[40:140, 60:160] = 0.9
    np.testing.assert_allclose(Registration(view((0, 0), 1), 0.05).shift(moved), shift, atol=0.05)


@pytest.mark.parametrize(
    "scene",
    [TEXTURE, np.full_like(TEXTURE, 0.3), TEXTURE[:1].repeat(300, 0)],
    ids=["texture", "flat", "stripes"],
)
def test_noise_alone_is_never_taken_for_a_shift(scene):
    registration = Registration(view((0, 0), 0, scene, 0.06), 0.05)
    assert {registration.shift(view((0, 0), seed, scene, 0.06)) for seed in range(1, 30)} == {
        (0, 0)
    }


def test_undoing_a_shift_restores_the_mosaic():
    restored = undo_shift(view((1.3, -2.6), 0, sigma=0), "RGGB", (1.3, -2.6), (2, 1, 1 / 0.7))
    assert np.abs(restored - view((0, 0), 0, sigma=0))[12:-12, 12:-12].max() < 5e-3
