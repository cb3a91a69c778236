"""The command with a PSF file, typed optics, or those of the file."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from blurred import bead_stack, gaussian, recorded
from datasets import write_czi, write_lif
from numpy.testing import assert_array_equal
from samples import rms

from napari_bm3d import deconvolve, measure_psf, model_psf

PSF = gaussian(1.5, 1.6, 1.6)
TRUTH, STACK = recorded((8, 40, 40), PSF)
OPTICS = "--microscope", "widefield", "--na", 1.2, "--immersion", "water", "--wavelength", "520nm"


def write(name, data, step, pixel):
    metadata = {"axes": "ZYX", "spacing": step, "unit": "um"}
    tifffile.imwrite(name, data, imagej=True, resolution=(1 / pixel,) * 2, metadata=metadata)


def test_a_psf_file_of_other_voxels_is_resampled(command):
    write("in.tif", STACK, 0.3, 0.1)
    write("psf.tif", gaussian(3, 3.2, 3.2).astype("f4"), 0.15, 0.05)
    status, printed, _ = command("in.tif", "-o", "out.tif", "--psf", "psf.tif")
    assert status == 0
    assert "resampled from voxels of 0.15 x 0.05 x 0.05" in printed
    assert rms(tifffile.imread("out.tif") - TRUTH) < 1.1 * rms(deconvolve(STACK, PSF) - TRUTH)


def test_beads(command):
    beads = bead_stack(PSF, [(9, 20.5, 19.2)], (19, 40, 40))
    np.save("beads.npy", beads)
    np.save("in.npy", STACK)
    assert "not both are known" in command("in.npy", "-o", "out.npy", "--beads", "beads.npy")[1]
    assert_array_equal(np.load("out.npy"), deconvolve(STACK, measure_psf(beads)))


def test_a_folder_gives_all_its_images_one_count_also_when_it_is_resumed(command):
    Path("in").mkdir()
    np.save("psf.npy", PSF)
    bright, dim = (recorded((8, 40, 40), PSF, peak)[1] for peak in (1000, 8))
    np.save("in/a.npy", bright)
    np.save("in/b.npy", dim)
    assert command("in", "-o", "out/", "--psf", "psf.npy")[0] == 0
    np.save("in/c.npy", dim)
    assert command("in", "-o", "out/", "--psf", "psf.npy", "--skip-existing")[0] == 0
    settings = json.loads(Path("out/napari-bm3d settings.json").read_text())
    (count,) = settings["chosen_iterations"].values()
    for name, image in zip("abc", (bright, dim, dim), strict=True):
        assert_array_equal(np.load(f"out/{name}.npy"), deconvolve(image, PSF, iterations=count))
    assert not np.array_equal(np.load("out/b.npy"), deconvolve(dim, PSF))


def test_iterations_can_be_typed(command):
    np.save("psf.npy", PSF)
    np.save("in.npy", STACK)
    assert command("in.npy", "-o", "out.npy", "--psf", "psf.npy", "--iterations", 4)[0] == 0
    assert_array_equal(np.load("out.npy"), deconvolve(STACK, PSF, iterations=4))
    with pytest.raises(SystemExit):
        command("in.npy", "-o", "b.npy", "--psf", "psf.npy", "--iterations", 0)


def test_what_is_missing_is_named_and_nothing_else(command):
    write("in.tif", STACK[:1], 0.3, 0.1)
    status, _, errors = command("in.tif", "-o", "out.tif", "--na", 1.2, "--pinhole", 1)
    assert status == 1
    assert [f in errors for f in ("--immersion", "--wavelength", "--na", "--voxel")] == [1, 1, 0, 0]
    assert not Path("out.tif").exists()
    assert command("in.tif", "-o", "out.tif", *OPTICS)[0] == 0
    psf = model_psf((0.1, 0.1), na=1.2, wavelength=0.52)
    assert_array_equal(tifffile.imread("out.tif").squeeze(), deconvolve(STACK[0], psf))


def test_the_optics_of_an_ome_file_and_a_flag_that_overrides_them(command):
    xml = """<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
    <Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="0.3" Immersion="Air"/>
    <Objective ID="Objective:1" LensNA="1.4" Immersion="Oil"/></Instrument>
    <Image ID="Image:0"><ObjectiveSettings ID="Objective:1"/><Pixels ID="Pixels:0" Type="uint16"
    DimensionOrder="XYZCT" SizeX="40" SizeY="40" SizeZ="1" SizeC="2" SizeT="1"
    PhysicalSizeX="80" PhysicalSizeXUnit="nm" PhysicalSizeY="0.08">
    <Channel ID="Channel:0:0" AcquisitionMode="WideField" EmissionWavelength="461"/>
    <Channel ID="Channel:0:1" AcquisitionMode="WideField" EmissionWavelength="670"/>
    <TiffData/></Pixels></Image></OME>"""
    tifffile.imwrite("in.ome.tif", STACK[3:5], description=xml, metadata=None)
    status, printed, _ = command("in.ome.tif", "-o", "out.ome.tif", "--wavelength", ",600nm")
    assert status == 0
    assert "NA 1.4, immersion 1.515, emission 461 nm" in printed
    psfs = [model_psf((0.08, 0.08), na=1.4, wavelength=each) for each in (0.461, 0.6)]
    expected = deconvolve(STACK[3:5], psfs, channel_axis=0)
    assert_array_equal(tifffile.imread("out.ome.tif"), expected)


CZI = """<ImageDocument><Metadata><Information><Instrument><Objectives><Objective>
<LensNA>1.2</LensNA><Immersion>Water</Immersion></Objective></Objectives></Instrument>
<Image><Dimensions><Channels><Channel><AcquisitionMode>{}</AcquisitionMode>
<ExcitationWavelength>488</ExcitationWavelength><EmissionWavelength>525</EmissionWavelength>
<PinholeSizeAiry>0.8</PinholeSizeAiry></Channel></Channels></Dimensions></Image></Information>
<Scaling><Items><Distance Id="X"><Value>8e-8</Value></Distance>
<Distance Id="Y"><Value>8e-8</Value></Distance></Items></Scaling></Metadata></ImageDocument>"""
LIF = """<Attachment><ATLConfocalSettingDefinition NumericalAperture="1.2" Immersion="WATER"
PinholeAiry="0.8" EmissionWavelengthForPinholeAiryCalculation="525"><Spectro>
<MultiBand Channel="1" LeftWorld="500" RightWorld="550"/></Spectro>
<DetectorList><Detector Channel="1" IsActive="1"/></DetectorList>
<LaserLineSetting LaserLine="488" IntensityDev="3"/><LaserLineSetting LaserLine="514"
IntensityDev="0"/></ATLConfocalSettingDefinition></Attachment>"""


@pytest.mark.parametrize(("name", "more"), [("a.czi", ()), ("a.lif", ("--voxel-size", ".08,.08"))])
def test_the_optics_of_a_confocal_in_vendors_files(command, name, more):
    write_czi("a.czi", [({}, STACK[3], 0)], CZI.format("LaserScanningConfocalMicroscopy"))
    write_lif("a.lif", [("a", (2, 1), STACK[3], None)], attachment=LIF)
    status, printed, _ = command(name, "-o", "out.tif", "--method", "deconvolve", *more)
    assert status == 0
    assert "immersion 1.333, emission 525 nm, excitation 488 nm, pinhole 0.8 Airy" in printed


def test_a_microscope_without_a_model_is_refused(command):
    write_czi("a.czi", [({}, STACK[3], 0)], CZI.format("STED"))
    status, _, errors = command("a.czi", "-o", "out.tif", "--method", "deconvolve")
    assert status == 1
    assert "STED" in errors
    assert "--beads" in errors


def test_no_step_along_z_is_guessed(command):
    metadata = {"axes": "ZYX", "unit": "um"}
    tifffile.imwrite("in.tif", STACK, imagej=True, resolution=(10, 10), metadata=metadata)
    assert "? x 0.1 x 0.1" in command("in.tif", "-o", "out.tif", *OPTICS)[2]
    with pytest.raises(SystemExit):
        command("in.tif", "-o", "out.tif", *OPTICS, "--voxel-size", "0.1,0.1,0.3")
