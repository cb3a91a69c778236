"""dask, zarr, HDF5 and xarray."""

import os
import threading

import dask.array as da
import h5py
import numpy as np
import pytest
import xarray
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from processes import run_python
from samples import SIGMA, add_noise, noisy_crop
from sections import in_small_sections

from napari_bm3d import denoise_bm3d

STACK = add_noise(np.stack([noisy_crop(130, 70, rgb=True)[0]] * 3))


@pytest.mark.parametrize("sigma", [None, SIGMA])
def test_dask_gives_the_in_memory_result_lazily(denoise, sigma):
    denoise = in_small_sections(denoise, 60)
    source = da.from_array(STACK[:2], (2, 25, 40, 1))
    result = denoise(source, sigma, -1)
    assert isinstance(result, da.Array)
    assert result.chunks == source.chunks
    assert_array_equal(result, denoise(STACK[:2], sigma, -1))


@given(
    chunks=st.tuples(*(st.integers(max(1, n // 12), n) for n in STACK.shape)),
    axis=st.integers(0, 3),
)
def test_any_chunks_and_any_channel_axis(chunks, axis):
    result = denoise_bm3d(da.moveaxis(da.from_array(STACK, chunks), -1, axis), SIGMA, axis)
    assert_array_equal(np.moveaxis(result.compute(), axis, -1), denoise_bm3d(STACK, SIGMA, -1))


def test_nothing_is_read_until_a_plane_is_asked_for():
    read = []

    def make(block_id):
        read.append(block_id[0])
        return add_noise(np.zeros((1, 64, 64), np.float32)).astype(np.float32)

    source = da.map_blocks(make, chunks=((1,) * 500, (64,), (64,)), meta=np.empty((0, 0, 0), "f4"))
    result = denoise_bm3d(source, SIGMA)
    assert not read
    assert result[7].compute().dtype == result.dtype == np.float32
    assert read == [7]
    denoise_bm3d(source)
    assert len(read) < 100


def test_results_for_different_settings_do_not_share_keys():
    source = da.from_array(STACK[..., 0])
    weak, strong = da.compute(denoise_bm3d(source, 5), denoise_bm3d(source, 30))
    assert np.std(weak - STACK[..., 0]) < 0.5 * np.std(strong - STACK[..., 0])


def test_masked_dask_array_keeps_its_mask():
    masked = np.ma.masked_greater(STACK[..., 0], 200)
    result = denoise_bm3d(da.from_array(masked, (1, 50, 50), asarray=False), SIGMA).compute()
    assert_array_equal(result.mask, masked.mask)
    assert_array_equal(result, denoise_bm3d(masked, SIGMA))


def test_dask_tasks_start_no_threads_of_their_own(monkeypatch):
    names, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda t: (names.append(t.name), start(t)))
    denoise_bm3d(da.from_array(noisy_crop(300, 300)[1]), SIGMA).compute(scheduler="synchronous")
    assert not names


@pytest.mark.parametrize("store", ["zarr", "hdf5", "dask"])
def test_stores_stream_into_out(store, tmp_path):
    denoise = in_small_sections(denoise_bm3d, 60)
    with h5py.File(tmp_path / "data.h5", "w") as file:
        out = file.create_dataset("out", STACK.shape, "u1", chunks=(2, 32, 32, 3))
        source = file.create_dataset("in", data=STACK)
        if store != "hdf5":
            out = zarr.zeros(STACK.shape, chunks=(2, 50, 50, 1), dtype="u1")
            source = zarr.array(STACK) if store == "zarr" else da.from_array(STACK, 40)
        assert denoise(source, None, -1, out=out) is out
        assert_array_equal(out[...], denoise(STACK, None, -1).round().clip(0, 255))


def test_store_cannot_be_its_own_output(tmp_path):
    store = zarr.create_array(tmp_path / "a.zarr", data=STACK[..., 0])
    for source in (store, zarr.open_array(tmp_path / "a.zarr", mode="r")):
        with pytest.raises(ValueError, match="out is the image itself"):
            denoise_bm3d(source, SIGMA, out=store)


def test_xarray_is_accepted_as_an_array():
    array = xarray.DataArray(STACK, dims=("t", "y", "x", "c"))
    expected = denoise_bm3d(STACK, SIGMA, -1)
    assert_array_equal(denoise_bm3d(array, SIGMA, -1), expected)
    lazy = denoise_bm3d(array.chunk(t=1), SIGMA, -1)
    assert isinstance(lazy, da.Array)
    assert_array_equal(lazy, expected)


def die_once(block, marker):
    """Kill the first worker process that gets here."""
    try:
        marker.mkdir()
    except FileExistsError:
        return block
    os._exit(1)


def test_cluster_goes_from_zarr_to_zarr_though_a_worker_dies(tmp_path):
    run_python(
        """
        import sys, pathlib, numpy as np, zarr, dask.array as da
        from distributed import Client, LocalCluster
        from napari_bm3d import denoise_bm3d
        from pipeline.test_large_data import STACK, die_once
        folder = pathlib.Path(sys.argv[1])
        zarr.create_array(folder / "in.zarr", data=STACK, chunks=(1, 64, 64, 2))
        expected = denoise_bm3d(STACK, None, -1)
        options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
        with LocalCluster(**options) as cluster, Client(cluster):
            result = denoise_bm3d(da.from_zarr(str(folder / "in.zarr")), None, -1)
            result = result.map_blocks(die_once, folder / "died", meta=result._meta)
            result.to_zarr(str(folder / "out.zarr"))
        assert (folder / "died").exists()
        np.testing.assert_array_equal(zarr.open_array(folder / "out.zarr")[...], expected)
        """,
        tmp_path,
    )
