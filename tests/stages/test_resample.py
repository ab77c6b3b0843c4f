import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stages.fill import fill_marked
from stages.resample import bin_planes, footprint, grid_nodes, resample
from stages.runtime.tiles import Region, cut


def cubic(t):
    t = np.abs(t)
    inner, outer = 1.5 * t**3 - 2.5 * t**2 + 1, -0.5 * t**3 + 2.5 * t**2 - 4 * t + 2
    return np.where(t < 1, inner, np.where(t < 2, outer, 0))


def naive(plane, y, x, widths):
    down, across = (
        (np.arange(n) - p) / w for n, p, w in zip(plane.shape, (y, x), widths, strict=True)
    )
    weights = np.outer(cubic(down), cubic(across))
    near = plane[np.ix_(np.abs(down) < 1, np.abs(across) < 1)]
    return np.clip((weights * plane).sum() / weights.sum(), near.min(), near.max())


@pytest.mark.kernel
@pytest.mark.parametrize("widths", [(1, 1), (1.37, 1), (2.61, 3.83)])
def test_resample_matches_its_naive_twin(widths):
    image = np.random.default_rng(0).random((80, 90, 2), np.float32)
    region, within = Region(-3, 5, 11, 13), Region(12, 14, 50, 55)

    def locate(rows, columns, c):
        return 20.123 + 3.3 * rows + 0.21 * columns + c, 1.0517 + 4.1 * columns - 0.33 * rows

    positions = np.array([locate(*grid_nodes(region), c) for c in range(2)])
    seen = footprint(positions, within, widths)
    result = resample(cut(image, seen).transpose(2, 0, 1), seen, positions, region, within, widths)
    for c, i, j in np.ndindex(result.shape):
        y, x = np.clip(locate(region.top + i, region.left + j, c), (12, 14), (61, 68))
        if widths == (1, 1) and (y % 1 == 0 or x % 1 == 0):
            # On a whole pixel the kernel still counts the next one among the nearest.
            y, x = y + 1e-9, x + 1e-9
        assert result[c, i, j] == pytest.approx(naive(image[..., c], y, x, widths), abs=1e-5)


def test_bins_are_means():
    planes = np.random.default_rng(0).random((2, 6, 9), np.float32)
    expected = planes.reshape(2, 2, 3, 3, 3).mean(axis=(2, 4))
    np.testing.assert_allclose(bin_planes(planes, 3), expected, rtol=1e-6)


@given(st.integers(0, 2**32 - 1), st.floats(0, 1), st.sampled_from([1, 2, 6]))
def test_filling_keeps_to_each_colour_and_leaves_the_rest(seed, share, pitch):
    rng = np.random.default_rng(seed)
    clean = np.tile(rng.integers(1, 999, (pitch, pitch), np.uint16), (9, 11))
    marked = rng.random(clean.shape) < share
    marked[:pitch, :pitch] = False
    plane = np.where(marked, 0, clean).astype(np.uint16)
    fill_marked(plane, marked, pitch)
    np.testing.assert_array_equal(plane, clean)


def test_a_filled_column_keeps_the_edge_that_crosses_it():
    clean = np.repeat([[100.0], [900.0]], 10, axis=0).repeat(20, axis=1)
    marked = np.zeros(clean.shape, bool)
    marked[:, 7:10] = True
    plane = np.where(marked, np.nan, clean)
    fill_marked(plane, marked, 2)
    np.testing.assert_array_equal(plane, clean)
