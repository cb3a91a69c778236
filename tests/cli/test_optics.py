"""A wrong microscope is never modelled, and what is known of the right one reaches the output."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from blurred import bead_stack, gaussian, recorded
from datasets import OME, planes, write_czi, write_lif

from napari_bm3d._files import Optics, described_images
from napari_bm3d._files.optics import recorded_optics
from napari_bm3d._files.tiff.calibration import _lsm_optics
from napari_bm3d._files.vendors.nikon import nikon_optics
from napari_bm3d._request import load_optics

PLANE, STACK = planes(1), planes(1, 5, step=0) + 100
DECONVOLVE = "-o", "out.ome.tif", "--method", "deconvolve", "--voxel-size", "0.1,0.1"
TYPED = "--microscope", "confocal", "--pinhole", 2, "--na", 0.8, "--immersion", "water"
TYPED += "--wavelength", "520nm", "--excitation", "488nm", "--voxel-size", "0.6,0.2,0.2"
CZI = """<ImageDocument><Metadata><Information><Instrument><Objectives><Objective>
<LensNA>1.2</LensNA><Immersion>Water</Immersion></Objective></Objectives></Instrument>
<Image><Dimensions><Channels><Channel><AcquisitionMode>{}</AcquisitionMode>{}
<EmissionWavelength>525</EmissionWavelength></Channel></Channels></Dimensions></Image>
</Information></Metadata></ImageDocument>"""
CONFOCAL, PINHOLE = "LaserScanningConfocalMicroscopy", "<PinholeSizeAiry>1</PinholeSizeAiry>"
AIRYSCAN = "<LaserScanInfo/><AiryscanSettings><Mode>{}</Mode></AiryscanSettings>"
LIF = """<Attachment><ATLConfocalSettingDefinition NumericalAperture="1.2" Immersion="WATER"
PinholeAiry="0.8" {}><Spectro><MultiBand Channel="1" LeftWorld="500" RightWorld="550"/></Spectro>
<DetectorList>{}</DetectorList>{}</ATLConfocalSettingDefinition></Attachment>"""
INSIDE = '<Detector Channel="1" IsActive="1" ScanType="Internal"/>'
OUTSIDE = '<Detector Channel="7" IsActive="1" ScanType="RLD"/>'


def lif(detectors=INSIDE, settings="", **lasers):
    lines = (
        f'<LaserLineSetting LaserLine="{name[2:]}" IntensityDev="{power}"/>'
        for name, power in (lasers or {"nm488": 3}).items()
    )
    attachment = LIF.format(settings, detectors, "".join(lines))
    write_lif("a.lif", [("a", (2, 1), PLANE, None)], attachment=attachment)
    return "a.lif"


def czi(mode, more):
    write_czi("a.czi", [({}, PLANE, 0)], CZI.format(mode, more))
    return "a.czi"


def ome(channel):
    image = f"""<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.2"
    Immersion="Water"/></Instrument><Image ID="Image:0"><Pixels ID="Pixels:0" Type="uint16"
    DimensionOrder="XYZCT" SizeX="32" SizeY="32" SizeZ="1" SizeC="1" SizeT="1"><Channel
    ID="Channel:0:0" EmissionWavelength="525" {channel}/><TiffData/></Pixels></Image>"""
    tifffile.imwrite("a.ome.tif", PLANE, description=OME.format("", image), metadata=None)
    return "a.ome.tif"


def disk():
    return ome('AcquisitionMode="SpinningDiskConfocal"')


INFRARED = "<ExcitationWavelength>920</ExcitationWavelength>"
REFUSED = {
    "Airyscan": lambda: czi(CONFOCAL, PINHOLE + AIRYSCAN.format("SuperResolution")),
    "recorded: Airyscan": lambda: czi(
        CONFOCAL, f"<ChannelType>AiryScanSr</ChannelType>{PINHOLE}{AIRYSCAN.format('Off')}"
    ),
    "SIM": lambda: czi("WideField", "<ChannelType>SimHR</ChannelType>"),
    "contradicts itself": lambda: czi("WideField", PINHOLE),
    "STED": lambda: lif(2 * INSIDE, 'IsSTEDActive="1"'),
    "has a pinhole": lambda: ome('AcquisitionMode="WideField" PinholeSize="50"'),
    "transmitted light": lambda: ome('AcquisitionMode="WideField" ContrastMethod="Phase"'),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_microscope_without_a_model_is_refused_with_the_cause(command, cause):
    status, _, errors = command(REFUSED[cause](), *DECONVOLVE)
    assert (status, Path("out.ome.tif").exists()) == (1, False)
    assert cause in errors
    assert "--psf or --beads" in errors


@pytest.mark.parametrize(
    ("make", "typed", "said"),
    [
        (lambda: czi(CONFOCAL, PINHOLE + AIRYSCAN.format("Off")), (), "confocal PSF"),
        (lambda: lif(nm458=3, nm488=1.4e-16), (), "excitation 458 nm"),
        (REFUSED["contradicts itself"], ("--microscope", "widefield"), "widefield PSF"),
        (disk, ("--pinhole", 2), "spinning disk PSF"),
        # 50 / 60 micrometres, where the Airy disc has 1.22 * 0.525 / 1.2
        (disk, ("--pinhole", "50um/60x"), "pinhole 1.56 Airy"),
        (disk, ("--microscope", "confocal", "--pinhole", 2), "confocal PSF"),
        (lambda: lif(nm488=1.4e-16, nm920=10), (), "two-photon PSF"),
        (lambda: czi(CONFOCAL, PINHOLE + INFRARED), (), "excitation 920 nm, plane by plane"),
        (lambda: ome('AcquisitionMode="SPIM"'), ("--sheet", "2um"), "sheet 2 µm thick"),
    ],
)
def test_what_is_modelled(command, make, typed, said):
    status, printed, _ = command(make(), *DECONVOLVE, *typed)
    assert (status, said in printed) == (0, True)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (disk, "Set --pinhole."),
        (lambda: ome('AcquisitionMode="SPIM"'), "Set --sheet."),
        (lambda: ome('AcquisitionMode="MultiPhotonMicroscopy"'), "Set --excitation."),
        (lambda: czi("WideField", INFRARED), "Set --microscope two-photon"),
    ],
)
def test_what_is_missing_is_named(command, make, said):
    status, _, errors = command(make(), *DECONVOLVE)
    assert (status, said in errors) == (1, True)


def test_a_result_that_says_spim_is_of_a_light_sheet():
    assert recorded_optics({"microscope": "SPIM", "na": 1}) == Optics("light sheet", 1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_of_a_microscope_file_opens_as_editors_save_it(tmp_path, encoding):
    text = '{"format": "napari-bm3d microscope",\r\n"version": 1, "na": 1.4, "depth": "5µm"}'
    (tmp_path / "a.json").write_text(text, encoding)
    assert load_optics(tmp_path / "a.json") == {"na": "1.4", "depth": "5µm"}


@pytest.mark.parametrize(
    ("fields", "said"),
    [({"version": 2}, "Upgrade"), ({"na": "high"}, 'wrong "na"'), ({"NA": 1}, "not known")],
)
def test_a_wrong_microscope_file_is_refused(tmp_path, fields, said):
    fields = {"format": "napari-bm3d microscope", "version": 1} | fields
    (tmp_path / "a.json").write_text(json.dumps(fields))
    with pytest.raises(ValueError, match=said):
        load_optics(tmp_path / "a.json")


def test_the_report_has_the_optics_and_the_beads_and_names_stay_text(command):
    psf, sizes = gaussian(1.6, 1.6), ("--bead-size", "100nm", "--voxel-size", "0.1,0.1")
    np.save("b&d.npy", bead_stack(psf, [(20, 20), (20.5, 60), (79, 30)], (80, 80)))
    np.save("a.npy", recorded((64, 64), psf)[1])
    printed = command("a.npy", "-o", "b.tif", "--beads", "b&d.npy", *sizes, "--report")[1]
    page = Path("b.tif.report.html").read_text("utf-8")
    for text in (printed, page):
        assert "Beads used: 2 of 3. Left out: 1 cut by an edge" in text
    assert "b&amp;d.npy, less their size of 0.1 µm" in page
    assert "0.37 µm in x" in page


def nd2_channel(*flags, emission=512.0):
    microscope = SimpleNamespace(
        modalityFlags=["fluorescence", *flags],
        objectiveNumericalAperture=0.75,
        immersionRefractiveIndex=1.0,
        pinholeDiameterUm=None,
        objectiveMagnification=20.0,
        zoomMagnification=1.25,
    )
    channel = SimpleNamespace(emissionLambdaNm=emission, excitationLambdaNm=405.0)
    return SimpleNamespace(microscope=microscope, channel=channel)


@pytest.mark.parametrize(
    ("flags", "kind"),
    [
        ("camera", "widefield"),
        ("camera TIRF", "widefield"),
        ("laserScanConfocal", "confocal"),
        ("camera spinningDiskConfocal", "spinning disk"),
        ("camera spinningDiskConfocal sora", "SoRa"),
        ("camera spinningDiskConfocal liveSR", "Live-SR"),
        ("camera iSIM", "iSIM"),
        ("dsdConfocal", "DSD"),
        ("camera RCM", "re-scan confocal (RCM)"),
        ("laserScanConfocal multiphoton", "two-photon"),
        ("laserScanConfocal nonDescannedDetector", "two-photon"),
        ("laserScanConfocal transmitDetector", "transmitted light"),
        ("", None),
    ],
)
def test_the_flags_of_an_nd2_file(flags, kind):
    assert nikon_optics([nd2_channel(*flags.split())], "") == [Optics(kind, 0.75, 1, 0.512, 0.405)]


def test_the_description_of_an_nd2_file_has_the_disk_and_the_lasers():
    """`benchmarks/datasets.py` checks real ones."""
    modes = [", Observation Mode: Confocal\r\n CSU-W1, Disk Position: 50 µm"]
    modes += " Observation Mode:\r\n Port 1: On", ", Mode: Widefield"
    lasers = "Line:2; ExW:488; Power: 95.7; On\r\nLine:3; ExW:561; Power: 5; On\r\n"
    lasers += "Line:1; ExW:505; Power:  0.0; On\r\nLine:4; ExW:590; Power: 5; Off\r\n"
    parts = (f"Plane #{i}:\r\n CSU-W1{mode}\r\n{lasers}" for i, mode in enumerate(modes, 1))
    channels = [nd2_channel("camera", emission=each) for each in (512, 595, 512)]
    found = nikon_optics(channels, "Metadata:\r\n" + "".join(parts))
    assert [(e.microscope, e.excitation, bool(e.conflict)) for e in found] == [
        ("spinning disk", 0.488, False),
        (None, 0.561, True),
        ("widefield", 0.488, False),
    ]
    assert (found[0].pinhole_size, found[0].pinhole_spacing) == (2, 10)


def imagej(name):
    metadata = {"axes": "ZYX", "unit": "nm", "spacing": 7, "Info": "kept"}
    tifffile.imwrite(name, STACK, imagej=True, resolution=(0.5, 0.5), metadata=metadata)


SOURCES = {
    "a.npy": lambda name: np.save(name, STACK),
    "plain.tif": lambda name: tifffile.imwrite(name, STACK),
    "imagej.tif": imagej,
    "a.ome.tif": lambda name: tifffile.imwrite(
        name, STACK, metadata={"axes": "ZYX", "PhysicalSizeZ": 9, "PhysicalSizeZUnit": "nm"}
    ),
}


@pytest.mark.parametrize("target", ["out.tif", "out.ome.tif", "out.ome.zarr"])
@pytest.mark.parametrize("source", SOURCES)
def test_what_is_typed_reaches_the_output(command, source, target):
    SOURCES[source](source)
    status, _, errors = command(source, "-o", target, *TYPED)
    assert (status, "not carried over" in errors) == (0, False)
    (image,) = described_images(Path(target))
    assert image.voxel(image.channel_axis) == pytest.approx((0.6, 0.2, 0.2))
    assert image.optics() == [Optics("confocal", 0.8, 1.333, 0.52, 0.488, 2)]
    if target == "out.tif" and source == "imagej.tif":
        with tifffile.TiffFile(target) as file:
            assert file.imagej_metadata.items() >= {"spacing": 0.6, "Info": "kept"}.items()
        return
    is_zarr = target.endswith("zarr")
    stored = (
        Path(target, "OME/METADATA.ome.xml").read_bytes()
        if is_zarr
        else tifffile.tiffcomment(target)
    )
    found = ome_types.from_xml(stored, validate=True)
    pixels = found.images[0].pixels
    assert (pixels.physical_size_z, pixels.channels[0].emission_wavelength) == (0.6, 520)
    assert found.images[0].objective_settings.id == found.instruments[0].objectives[-1].id
    assert found.instruments[0].objectives[-1].lens_na == 0.8


def test_a_format_without_a_place_for_them_says_so(command):
    np.save("a.npy", STACK)
    assert "its pixel size, its z step, its optics" in command("a.npy", "-o", "b.npy", *TYPED)[2]


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_an_ome_zarr_and_its_labels_get_a_typed_voxel_size(command, version):
    axes = [{"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [5, 2, 2]}]}
    described = {"multiscales": [{"version": version, "axes": axes, "datasets": [level]}]}
    for path in ("a.zarr", "a.zarr/labels/cells"):
        group = zarr.open_group(path, mode="a", zarr_format=2 if version == "0.4" else 3)
        group.attrs.update(described if version == "0.4" else {"ome": described})
        group.create_array("0", data=STACK)
    assert command("a.zarr", "-o", "b.zarr", *TYPED)[0] == 0
    for path in ("b.zarr", "b.zarr/labels/cells"):
        text = json.dumps(zarr.open_group(path).attrs.asdict())
        assert ('"scale": [0.6, 0.2, 0.2]' in text, "nanometer" in text) == (True, False)


@pytest.mark.parametrize(
    ("make", "mode"),
    [(lif, CONFOCAL), (REFUSED["STED"], "STED"), (REFUSED["SIM"], "StructuredIllumination")],
)
def test_the_optics_of_a_vendors_file_reach_a_denoised_output(command, make, mode):
    source = make()
    assert command(source, "-o", "out.ome.tif")[0] == 0
    found = ome_types.from_tiff("out.ome.tif", validate=True)
    assert found.images[0].pixels.channels[0].acquisition_mode.value == mode
    assert found.instruments[0].objectives[0].lens_na == 1.2
    before, after = (described_images(Path(e))[0].optics() for e in (source, "out.ome.tif"))
    assert before == after


def test_a_confocal_that_stands_in_does_not_rename_the_microscope(command):
    assert command(disk(), *DECONVOLVE, "--microscope", "confocal", "--pinhole", 2)[0] == 0
    assert "SpinningDiskConfocal" in tifffile.tiffcomment("out.ome.tif")


def test_a_microscope_that_is_typed_for_a_folder_overrules_no_other_instrument(command):
    spun, sim = disk(), REFUSED["SIM"]()
    typed = "--voxel-size", "0.1,0.1", "--microscope"
    errors = command(spun, sim, "-o", "out", *typed, "widefield")[2]
    assert ("no model" in errors, "The file says spinning disk, but" in errors) == (True, True)
    status, _, errors = command(spun, sim, "-o", "out", *typed, "confocal", "--pinhole", 2)
    assert (status, errors.count("no model"), "says spinning disk" in errors) == (1, 1, True)
    assert "the file says SIM" in command(sim, "-o", "alone.tif", *typed, "widefield")[2]
    assert "StructuredIllumination" in tifffile.tiffcomment("alone.tif")


@pytest.mark.parametrize(("laser", "kind"), [(488, "confocal"), (920, "two-photon")])
def test_the_optics_of_an_lsm_file(laser, kind):
    tracks = [{"Acquire": 1, "IlluminationChannels": [{"Wavelength": laser}]}]
    scan = {"Objective": "C-Apochromat 40x/1.2 W Korr", "Tracks": tracks}
    (found,) = _lsm_optics({"ScanInformation": scan, "ChannelWavelength": [[5e-7, 5.5e-7]]}, 1)
    assert found == Optics(kind, 1.2, 1.333, 0.525, 0.488 if laser == 488 else None)
