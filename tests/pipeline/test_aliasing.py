"""`out=` that is the image under another name."""

import dask.array as da
import h5py
import numpy as np
import pytest
import xarray
import zarr
from numpy.testing import assert_array_equal
from samples import SIGMA, noisy_crop
from sections import in_small_sections

from napari_bm3d import denoise_bm3d

IMAGE = noisy_crop(130, 70)[1]
WRAPPERS = [lambda a: a, lambda a: da.from_array(a, 50, name=False) + 0, xarray.DataArray]


@pytest.mark.parametrize("wrapped", WRAPPERS)
def test_a_second_memmap_gives_the_result_of_a_copy(tmp_path, wrapped):
    denoise = in_small_sections(denoise_bm3d, 60)
    np.save(tmp_path / "a.npy", IMAGE)
    source, out = (np.load(tmp_path / "a.npy", mode) for mode in ("r", "r+"))
    denoise(wrapped(source[:, :]), SIGMA, out=out)
    assert_array_equal(out, denoise(IMAGE, SIGMA))


@pytest.mark.parametrize("wrapped", WRAPPERS[:2])
def test_a_store_under_another_path_is_refused(tmp_path, monkeypatch, wrapped):
    monkeypatch.chdir(tmp_path)
    out = zarr.open_group(tmp_path / "g.zarr").create_array("a", data=IMAGE)
    with h5py.File("a.h5", "w") as file:
        file["a"] = IMAGE
        for source, target in ((zarr.open_array("g.zarr/a"), out), (file["a"], file["/a"])):
            with pytest.raises(ValueError, match="out is the image itself"):
                denoise_bm3d(wrapped(source), SIGMA, out=target)


def test_a_store_without_regular_chunks():
    class Rectilinear:
        shape, dtype, __getitem__ = IMAGE.shape, IMAGE.dtype, IMAGE.__getitem__

        @property
        def chunks(self):
            raise NotImplementedError

    assert_array_equal(denoise_bm3d(Rectilinear(), SIGMA), denoise_bm3d(IMAGE, SIGMA))
