"""`model_psf` against closed forms, and `measure_psf` against the PSF that made the beads."""

import numpy as np
import pytest
from blurred import bead_stack, gaussian, width
from numpy.testing import assert_allclose
from scipy import ndimage, signal, special

from napari_bm3d import deconvolve, measure_psf, model_psf

OIL = {"na": 1.4, "wavelength": 0.52, "index": 1.515}
DEEP, SHAPE = gaussian(2, 1.5, 1.8), (25, 80, 90)
PLACES = [(12.3, 18.5, 20.2), (11.6, 20.1, 66.5), (12.5, 60.7, 25.4), (13, 58.4, 68.8)]


@pytest.mark.parametrize(("na", "index"), [(0.1, 1), (0.3, 1), (0.3, 1.333)])
def test_widths_at_a_low_aperture(na, index):
    across, along = 0.514 * 0.5 / na, 0.886 * 0.5 / (index - np.sqrt(index**2 - na**2))
    psf = model_psf((along / 4, across / 5, across / 4), na=na, wavelength=0.5, index=index)
    assert_allclose([width(psf, axis) for axis in range(3)], [4, 5, 4], 0.03)
    assert psf.sum() == pytest.approx(1)
    assert psf[tuple(np.array(psf.shape) // 2)] == psf.max()


def test_the_plane_in_focus_is_the_airy_pattern():
    psf = model_psf((0.2, 0.2), na=0.1, wavelength=0.5)
    profile = psf[len(psf) // 2, len(psf) // 2 :][1:30] / psf.max()
    radii = 2 * np.pi * 0.1 / 0.5 * 0.2 * np.arange(1, 30)
    assert_allclose(profile, (2 * special.j1(radii) / radii) ** 2, atol=0.004)


def test_widths_at_a_high_aperture_are_those_of_psfmodels():
    psf = model_psf((0.1, 0.04, 0.04), na=1.45, wavelength=0.461, index=1.512)
    assert_allclose([width(psf, 0, 0.1), width(psf, 2, 0.04)], [0.41, 0.19], 0.08)


def test_a_closed_pinhole_squares_the_psf_and_an_open_one_leaves_it():
    wide = model_psf((0.03, 0.03), **OIL)
    assert width(model_psf((0.03, 0.03), **OIL, pinhole=0.05), 0) == pytest.approx(
        width(wide**2, 0), 0.03
    )
    assert width(model_psf((0.03, 0.03), **OIL, pinhole=10), 0) == pytest.approx(
        width(wide, 0), 0.03
    )


@pytest.mark.parametrize(("na", "index"), [(0.5, 1), (0.8, 1.333), (1.05, 1.333), (1.4, 1.515)])
def test_two_photon_widths_are_those_of_zipfel(na, index):
    across = 0.92 / 2**0.5 * (0.32 / na if na <= 0.7 else 0.325 / na**0.91)
    along = 0.92 / 2**0.5 * 0.532 / (index - np.sqrt(index**2 - na**2))
    voxel = np.array([along, across, across]) * 2 * np.log(2) ** 0.5 / 5
    psf = model_psf(voxel, na=na, index=index, excitation=0.92, microscope="two-photon")
    assert_allclose([width(psf, axis) for axis in range(3)], 5, 0.06)


def test_a_sheet_that_is_thinner_than_the_focus_sets_the_axial_width():
    optics = {"na": 0.3, "wavelength": 0.5, "index": 1.333}
    psf = model_psf((0.4, 0.2, 0.2), **optics, microscope="light sheet", sheet=3)
    focus = 0.886 * 0.5 / (1.333 - np.sqrt(1.333**2 - 0.09))
    expected = (3**-2 + focus**-2) ** -0.5, 0.514 * 0.5 / 0.3
    assert_allclose([width(psf, 0, 0.4), width(psf, 2, 0.2)], expected, 0.03)


@pytest.mark.parametrize("spacing", [5, 10])
def test_a_disk_is_that_of_a_turning_lattice_of_pinholes(spacing):
    voxel, optics = (1, 0.2, 0.2), {"na": 0.5, "wavelength": 0.5, "index": 1}
    disk = model_psf(
        voxel, **optics, microscope="spinning disk", pinhole=1, pinhole_spacing=spacing
    )
    wide = model_psf(voxel, **optics)
    k = np.hypot(*np.meshgrid(*[np.fft.fftfreq(512, 0.2)] * 2))
    y, x = (np.indices(k.shape) - 256) * 0.2 / 1.22
    holes = np.zeros(k.shape)
    for i, j in np.ndindex(21, 21):
        centre = spacing * ((i - 10) + (j - 10) * np.exp(1j * np.pi / 3))
        holes += (6.1 * (0.5 - abs(x + 1j * y - centre)) + 0.5).clip(0, 1)
    near = np.hypot(y, x) < 4

    def light_near_the_axis(z):
        pupil = (k < 1) * np.exp(2j * np.pi * z * np.sqrt(abs(4 - k * k)))
        light = np.fft.fftshift(abs(np.fft.ifft2(pupil)) ** 2)
        return (light * signal.fftconvolve(light, holes[1:, 1:], "same"))[near].sum() / light[
            near
        ].sum()

    def in_the_model(z):
        planes = (psf[len(psf) // 2 + z] for psf in (disk, wide))
        sums = (p[np.hypot(*np.indices(p.shape) - len(p) // 2) < 4 * 6.1].sum() for p in planes)
        return np.divide(*sums)

    for z in (3, 8, 20):
        expected = light_near_the_axis(z) / light_near_the_axis(0)
        assert in_the_model(z) / in_the_model(0) == pytest.approx(expected, 0.15)


def test_depth_in_another_index_stretches_and_skews():
    shallow, deep = (
        model_psf((0.15, 0.1, 0.1), **OIL | {"na": 1.25}, sample_index=1.333, depth=depth)
        for depth in (0, 15)
    )
    assert width(deep, 0) > 1.3 * width(shallow, 0)
    axis = deep[:, deep.shape[1] // 2, deep.shape[2] // 2]
    halves = axis[: len(axis) // 2].sum(), axis[len(axis) // 2 + 1 :].sum()
    assert max(halves) > 1.3 * min(halves)


def test_a_nucleus_in_endless_haze_gets_no_false_layers_and_no_rim():
    voxel, optics = (0.4, 0.16, 0.16), {"na": 1.2, "wavelength": 0.6, "index": 1.333}
    k = np.hypot(*np.meshgrid(*[np.fft.fftfreq(160, voxel[1])] * 2))
    phases = np.sqrt(abs((1.333 / 0.6) ** 2 - k * k)) * voxel[0] * np.arange(-25, 26)[:, None, None]
    pupil = (k < 1.2 / 0.6) * np.exp(2j * np.pi * phases)
    psf = np.roll(abs(np.fft.ifft2(pupil)) ** 2, (79, 79), (1, 2))[:, :-1, :-1]
    z, y, x = np.ogrid[-15:16, -36:37, -36:37]
    radii = np.sqrt((z / 5) ** 2 + (y / 28) ** 2 + (x / 28) ** 2)
    rates = signal.fftconvolve(
        ndimage.gaussian_filter(4e3 * (radii < 1), 0.7), psf / psf.sum(), "same"
    )
    result = deconvolve(np.random.default_rng(0).poisson(rates + 5), model_psf(voxel, **optics)) - 5
    rim, middle = result[15][abs(radii[15] - 0.8) < 0.1], result[15][radii[15] < 0.3]
    assert rim.mean() == pytest.approx(middle.mean(), 0.1)
    assert result[radii < 1.2].sum() > 0.8 * result.sum()


def test_an_undersampled_psf_is_noticed():
    with pytest.warns(UserWarning, match="undersampled: along z,"):
        model_psf((2, 0.08, 0.08), **OIL, pinhole=1)


@pytest.mark.parametrize(
    ("voxel", "change", "message"),
    [
        ((0.1, 0.1), {"index": 1.333}, "under the immersion's index"),
        ((0.1, 0.1), {"wavelength": 520}, "0.52 for 520 nm"),
        ((100, 100), {}, "0.065 for 65 nm"),
        ((1e-7, 1e-7), {}, "micrometres"),
        (0.1, {}, r"\(y, x\) or \(z, y, x\)"),
        ((0.1, 0.1), {"pinhole": 50}, "Airy units"),
        ((0.1, 0.1), {"na": float("nan")}, "numerical aperture"),
        ((0.1, 0.1), {"pinhole": 1, "excitation": 0.9}, "two-photon"),
        ((0.1, 0.1), {"microscope": "two-photon"}, "needs excitation"),
        ((0.1, 0.1), {"microscope": "two-photon", "excitation": 0.488}, "infrared"),
        ((0.1, 0.1), {"microscope": "spinning disk"}, "needs pinhole"),
        ((0.1, 0.1), {"microscope": "light sheet"}, "needs sheet"),
        ((0.1, 0.1), {"sheet": 2}, "microscope='light sheet'"),
        ((0.1, 0.1), {"microscope": "STED"}, "not known"),
    ],
)
def test_optics_that_cannot_be(voxel, change, message):
    with pytest.raises(ValueError, match=message):
        model_psf(voxel, **OIL | change)


def assert_is_the_psf(found, psf):
    assert_allclose(*([width(each, a) for a in range(psf.ndim)] for each in (found, psf)), 0.03)
    assert found[tuple(np.array(found.shape) // 2)] == pytest.approx(psf.max(), 0.05)
    assert found.min() >= 0


def test_beads_are_centred_and_lose_the_offset_and_the_noise():
    assert_is_the_psf(measure_psf(bead_stack(DEEP, PLACES, SHAPE)), DEEP)


@pytest.mark.parametrize("size", [0.1, 0.175, 0.25])
def test_the_size_of_the_beads_is_taken_out(size):
    psf, voxel = gaussian(5, 4.5, 4.5), np.array([0.04, 0.02, 0.02])
    radii = np.linalg.norm((np.indices((39, 75, 75)).T - (19, 37, 37)) * voxel / 3, axis=-1).T
    ball = (radii < size / 2).reshape(13, 3, 25, 3, 25, 3).sum(axis=(1, 3, 5))
    bead = signal.fftconvolve(psf, ball / ball.sum()).clip(0)
    bead = bead[len(bead) // 2 % 3 :: 3, len(bead[0]) // 2 % 3 :: 3, len(bead[0]) // 2 % 3 :: 3]
    beads = bead_stack(bead / bead.sum(), PLACES, SHAPE)
    found = measure_psf(beads, bead_size=size, voxel_size=3 * voxel)
    assert_allclose(
        [3 * width(found, a) for a in range(3)], [width(psf, a) for a in range(3)], 0.05
    )


@pytest.mark.parametrize(
    ("size", "voxel", "message"),
    [
        (0.2, None, "needs the beads' steps"),
        (100, (1, 1, 1), "0.1 for 100"),
        (1, (0.1,) * 3, "no blur"),
    ],
)
def test_a_size_of_beads_that_cannot_be(size, voxel, message):
    with pytest.raises(ValueError, match=message):
        measure_psf(bead_stack(DEEP, PLACES, SHAPE), bead_size=size, voxel_size=voxel)


def test_pairs_cut_beads_and_hot_pixels_are_left_out(caplog):
    caplog.set_level("INFO")
    beads = bead_stack(
        DEEP, [*PLACES, (12, 40, 42), (12, 41, 46), (0, 40, 80), (12, 79, 45)], SHAPE
    )
    beads[:, 5, 45] = beads[:, 22, 25] = 30_000
    assert_is_the_psf(measure_psf(beads), DEEP)
    assert "Beads used: 4 of" in caplog.text
    assert "2 cut by an edge" in caplog.text


def test_a_medium_that_glows_behind_the_beads_is_no_part_of_the_psf():
    glow = 30 * (np.arange(SHAPE[0]) > 12)[:, None, None]
    assert_is_the_psf(measure_psf(bead_stack(DEEP, PLACES, SHAPE) + glow), DEEP)


def test_one_bead_with_its_rings():
    psf = model_psf((0.05, 0.05), **OIL)
    assert_is_the_psf(measure_psf(bead_stack(psf, [(50.4, 49.7)], (101, 101), 4e5)), psf)


def test_a_sample_that_glows_around_the_beads_is_no_part_of_the_psf():
    psf, (down, across) = gaussian(1.6, 1.6), np.indices((160, 160))
    beads = bead_stack(psf, [(60, 60), (60.5, 100), (100, 80.3)], down.shape)
    assert_is_the_psf(measure_psf(beads + 300 * (np.hypot(down - 80, across - 80) < 60)), psf)


@pytest.mark.parametrize("shear", [(0, 3), (-2, 0)])
def test_a_bead_may_lie_diagonally(shear):
    def bead(shape, centre):
        z, y, x = np.indices(shape) - np.reshape(centre, (3, 1, 1, 1))
        return np.exp(
            -((z / 1.5) ** 2 + ((y - shear[0] * z) ** 2 + (x - shear[1] * z) ** 2) / 1.7) / 2
        )

    beads = np.random.default_rng(0).poisson(3000 * bead((25, 70, 70), (12.2, 35, 34.4)) + 20)
    found = measure_psf(beads)
    expected = bead(found.shape, np.array(found.shape) // 2)
    assert abs(found - expected / expected.sum()).sum() < 0.15


@pytest.mark.parametrize(
    ("shape", "reason"),
    [
        (lambda y, x: (1 - (np.hypot(y, x) / 7) ** 4).clip(0), "flat top"),
        (lambda y, x: np.exp(-((y / 2) ** 2) - (x / 14) ** 2), "long and thin"),
    ],
)
def test_what_is_no_bead_is_refused(shape, reason):
    image = ndimage.gaussian_filter(shape(*(np.indices((120, 120)) - 60)), 0.5)
    with pytest.raises(ValueError, match=f"no beads.*{reason}"):
        measure_psf(np.random.default_rng(0).poisson(3000 * image + 20))


def test_no_usable_bead_is_refused_with_the_reason():
    with pytest.raises(ValueError, match="4 saturated"):
        measure_psf(bead_stack(DEEP, PLACES, SHAPE).clip(0, 700))
    with pytest.raises(ValueError, match="bead"):
        measure_psf(bead_stack(DEEP, [], SHAPE))
