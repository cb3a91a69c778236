"""An xarray or a BioImage gives the result of the plain call that says where its axes are."""

from itertools import permutations

import dask.array as da
import numpy as np
import pytest
import xarray
import zarr
from bioio import BioImage
from blurred import bead_stack, gaussian, recorded
from numpy.testing import assert_array_equal
from samples import add_noise, noisy_crop

from napari_bm3d import (
    Camera,
    assess,
    deconvolve,
    denoise_bm3d,
    denoise_stack,
    estimate_noise,
    measure_psf,
)

# (t, c, y, x), with ten times the noise in the second channel.
IMAGE = add_noise(np.broadcast_to(noisy_crop(48, 56)[0], (4, 2, 48, 56))) * [[[1]], [[10]]]
LABELLED = xarray.DataArray(IMAGE, dims=tuple("TCYX"), coords={"C": ["DAPI", "GFP"]})
PSF = gaussian(1.5, 1.6, 1.2)


@pytest.mark.parametrize("name", ["C", "c", "channel", "S"])
def test_channels_are_found_eagerly_and_lazily(name):
    array, expected = LABELLED.rename(C=name), denoise_bm3d(IMAGE, channel_axis=1)
    result, lazy = denoise_bm3d(array), denoise_bm3d(array.chunk(T=1))
    assert (type(result), type(lazy)) == (np.ndarray, da.Array)
    assert_array_equal(result, expected)
    assert_array_equal(lazy, expected)
    assert estimate_noise(array) == estimate_noise(IMAGE, 1)


def test_every_denoiser_takes_a_bio_image(denoise):
    image = BioImage(IMAGE[0], dim_order="CYX")
    result = denoise(image)
    assert type(result) is np.ndarray
    assert_array_equal(result, denoise(image.data, channel_axis=1))


@pytest.mark.parametrize("dims", [e for e in permutations("TCYX") if e.index("Y") < e.index("X")])
def test_the_plane_is_found_anywhere_and_the_result_has_the_callers_axes(dims):
    array = LABELLED.transpose(*dims)
    expected = LABELLED.copy(data=denoise_bm3d(IMAGE, [20, 200], 1)).transpose(*dims)
    assert_array_equal(denoise_bm3d(array, [20, 200]), expected)
    assert_array_equal(denoise_bm3d(array.chunk(T=1), [20, 200], "c"), expected)
    for out in (np.empty(array.shape), zarr.zeros(array.shape, dtype=float)):
        assert denoise_bm3d(array, [20, 200], dims.index("C"), out=out) is out
        assert_array_equal(out[:], expected)


@pytest.mark.parametrize("axis", ["T", "time", -1, None])
def test_a_stacks_axis_goes_by_its_name(axis):
    result = denoise_stack(LABELLED.transpose(*"CYXT"), [20, 200], axis=axis, scene="still")
    expected = denoise_stack(IMAGE, [20, 200], 1, axis=0, scene="still")
    assert_array_equal(result, expected.transpose(1, 2, 3, 0))


def test_numbers_that_go_against_the_labels_are_obeyed():
    array = xarray.DataArray(IMAGE[:, 0], dims=tuple("yxt"))
    expected = denoise_stack(IMAGE[:, 0], 20, axis=0, scene="still")
    assert_array_equal(denoise_stack(array, 20, axis=0, scene="still"), expected)


def test_a_report_names_the_channels():
    report = assess(LABELLED[0].transpose(*"YXC"))
    assert report.noise_left == assess(IMAGE[0], channel_axis=0).noise_left
    assert "GFP" in str(report)


def test_deconvolution_finds_z_and_refuses_time():
    stack = recorded((9, 40, 48), PSF)[1]
    array = xarray.DataArray(stack[:, None], dims=tuple("ztyx")).transpose(*"xzyt")
    psf = xarray.DataArray(PSF, dims=tuple("zyx")).transpose(*"xyz")
    assert_array_equal(deconvolve(array, psf)[..., 0], deconvolve(stack, PSF).transpose(2, 0, 1))
    with pytest.raises(ValueError, match="in time"):
        deconvolve(xarray.DataArray(stack, dims=("time", "y", "x")), PSF)


def test_beads_and_dark_frames():
    beads = bead_stack(PSF, [(9, 20.5, 19.2)], (19, 40, 40))
    assert_array_equal(measure_psf(BioImage(beads, dim_order="ZYX")), measure_psf(beads))
    dark = np.random.default_rng(0).normal(100, 2, (30, 16, 24))
    for each in (BioImage(dark, dim_order="TYX"), xarray.DataArray(dark.T, dims=tuple("xyt"))):
        assert_array_equal(Camera.from_frames(each).offset, Camera.from_frames(dark).offset)
    with pytest.raises(ValueError, match=r"isel\(C=0\)"):
        measure_psf(LABELLED[0])


def test_what_labels_cannot_settle_is_refused():
    with pytest.raises(ValueError, match=r"axes are .*'T'"):
        denoise_stack(LABELLED, axis="z")
    with pytest.raises(ValueError, match="both 'S' and 'C'"):
        denoise_bm3d(LABELLED.rename(T="S"))
    with pytest.raises(TypeError, match="xarray"):
        denoise_bm3d(IMAGE, channel_axis="C")


@pytest.mark.filterwarnings("ignore:The noise estimate is unsure")
def test_an_axis_that_may_hold_channels_is_not_pooled_without_a_word():
    stains = LABELLED.rename(C="stain")
    for call in (denoise_bm3d, estimate_noise):
        with pytest.warns(UserWarning, match="pass channel_axis='stain'"):
            call(stains)
    assert estimate_noise(stains, "stain") == estimate_noise(IMAGE, 1)
    for quiet in (LABELLED.rename(T="stain"), LABELLED[:, 0].rename(T="well", Y="down", X="over")):
        estimate_noise(quiet)


def test_the_plane_is_y_x_in_whatever_order_it_is_stored():
    striped = IMAGE[0, 0] + add_noise(np.zeros((48, 1)), 30)
    array = xarray.DataArray(striped, dims=("y", "x"))
    noise = estimate_noise(array, stripes="rows")
    assert estimate_noise(array.T, stripes="rows") == noise
    assert_array_equal(denoise_bm3d(array.T, noise), denoise_bm3d(striped, noise).T)


def test_rows_and_columns_are_the_plane_unless_y_and_x_are_there_too():
    expected = denoise_bm3d(IMAGE[:, 0])
    turned = xarray.DataArray(IMAGE[:, 0].transpose(1, 2, 0), dims=("row", "col", "time"))
    assert_array_equal(denoise_bm3d(turned).transpose(2, 0, 1), expected)
    plate = xarray.DataArray(IMAGE[:, 0].reshape(2, 2, 48, 56), dims=("row", "col", "y", "x"))
    with pytest.warns(UserWarning, match="'row'|'col'"):  # they might be channels
        assert_array_equal(denoise_bm3d(plate), denoise_bm3d(plate.data))
