"""An operation that the pipeline has never heard of runs in memory and lazily, on one tiling."""

from dataclasses import dataclass

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage

from napari_bm3d._pipeline import Filter, Halo, Layout, Operation, Options, Reach, Tiling, cut, run
from napari_bm3d._pipeline.tiling import cross_fade

IMAGE = np.random.default_rng(0).integers(0, 256, (2, 13, 2, 21, 17), "u1")


def box_sums(volume):
    """Of (z, channel, y, x). Whole numbers make them exact."""
    return ndimage.correlate(np.asarray(volume, float), np.ones((3, 1, 5, 3)), mode="mirror")


@dataclass
class BoxFilter(Operation):
    def prepare(self, sample, pool):
        reach = Reach(Halo(2, 8), Halo(1, 6), Halo(1, 4), sample.layout.z_axis(None))
        return [Filter(self.apply, reach, [slice(0, sample.channels)])]

    def apply(self, sections, pool):
        pool.advance(sum(each.work for each in sections))
        return [box_sums(each.planes) for each in sections]


@pytest.mark.parametrize("channel_axis", [0, 2, 4])
def test_a_box_filter_gives_the_same_bits_everywhere(channel_axis):
    image, expected = (np.moveaxis(a, 2, channel_axis) for a in (IMAGE, [*map(box_sums, IMAGE)]))
    seen = []
    options = Options(channel_axis, progress=lambda done, _: seen.append(done))
    assert_array_equal(run(BoxFilter(), image, options), expected)
    assert seen[-2:] == [image.size - 1, image.size]
    assert_array_equal(run(BoxFilter(), da.from_array(image, 7), Options(channel_axis)), expected)
    out = zarr.zeros(image.shape, chunks=(9,) * 5, dtype="u2")
    run(BoxFilter(), zarr.array(image), Options(channel_axis, out=out))
    assert_array_equal(out[...], expected)


@dataclass
class Places(Operation):
    """Gives each pixel its own place in the image, as a number, or -1 if it is missing."""

    def prepare(self, sample, pool):
        reach = Reach(Halo(3, 8, 4), Halo(2, 4, 2), Halo(2, 3), 0, fades=True)
        return [Filter(self.apply, reach, [slice(c, c + 1)]) for c in range(sample.channels)]

    def apply(self, sections, pool):
        (section,) = sections
        z, c, y, x = np.indices(np.shape(section.planes))
        first = section.origin
        index = z + first.z, c + first.channel, y + first.y, x + first.x
        return [np.where(section.missing, -1, np.ravel_multi_index(index, IMAGE.shape[1:]))]


@pytest.mark.parametrize("wrapped", [np.asanyarray, lambda a: da.from_array(a, 9, asarray=False)])
def test_a_section_knows_its_origin_and_its_missing_pixels(wrapped):
    image = np.ma.masked_equal(np.where(IMAGE[0] == 1, np.nan, IMAGE[0]), 0)
    expected = np.where(IMAGE[0] < 2, -1, np.arange(image.size).reshape(image.shape))
    assert_array_equal(np.asarray(run(Places(), wrapped(image), Options(1))), expected)


HALOS = st.builds(
    lambda width, cells, grid: Halo(width, cells * grid, grid),
    *(st.integers(least, 70) for least in (0, 1, 1)),
)


@given(st.integers(1, 3000), HALOS)
def test_a_cut_writes_every_pixel_once_with_its_halo(side, halo):
    spans = cut(side, halo)
    assert_array_equal(np.hstack([np.arange(side)[s.read][s.keep] for s in spans]), range(side))
    for read, write in spans:
        assert read.start % halo.grid == 0
        assert read.start <= max(0, write.start - halo.width)
        assert read.stop == min(side, write.stop + halo.width)
        assert 0 < write.stop - write.start <= halo.longest + halo.grid * 2


@given(st.integers(1, 700), st.integers(8, 64))
def test_fading_writes_every_plane_once(side, depth):
    reach = Reach(Halo(), Halo(), Halo(depth // 8, depth - depth // 8), 0, fades=True)
    tiling, planes = Tiling(Layout((side, 1, 1), None), reach), np.arange(side, dtype=float)
    parts = list(tiling.joined((planes[each.read] for each in tiling.planes), cross_fade))
    assert_array_equal(np.hstack([part for _, part in parts]), planes)
    assert_array_equal(np.hstack([planes[where] for where, _ in parts]), planes)
