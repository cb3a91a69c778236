"""Write small datasets as microscopes do. Each plane is flat noise around a level of its own."""

import json
import struct
import uuid
from contextlib import ExitStack
from pathlib import Path

import imagecodecs
import numpy as np
import ome_types
import tifffile
import zarr
from PIL import Image, ImageSequence

from napari_bm3d._files import Content, OutputPlan, write_dataset
from napari_bm3d._files.dataset import Limits

OME = '<?xml version="1.0"?>'
OME += '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" {}>{}</OME>'
PLAIN = {"metadata": None, "photometric": "minisblack"}
STEP = 100


def planes(first, *shape, side=32, step=STEP, dtype="u2"):
    """Return planes of the levels `first`, `first + 1` and so on, times `step`."""
    levels = step * (first + np.arange(np.prod(shape, dtype=int))).reshape(*shape, 1, 1)
    noise = np.random.default_rng(first).normal(0, 5, (*shape, side, side))
    return (levels + noise).round().astype(dtype)


def levels(array, step=STEP):
    return np.round(np.mean(array, axis=(-2, -1)) / step).astype(int).tolist()


def ome_image(i, tiff_data, order="XYZCT", side=32, **sizes):
    z, c, t = (sizes.get(letter, 1) for letter in "ZCT")
    channels = "".join(f'<Channel ID="Channel:{i}:{k}" Name="dye{k}"/>' for k in range(c))
    return (
        f'<Image ID="Image:{i}" Name="pos{i}"><Pixels ID="Pixels:{i}" DimensionOrder="{order}" '
        f'Type="uint16" SizeX="{side}" SizeY="{side}" SizeZ="{z}" SizeC="{c}" SizeT="{t}" '
        f'PhysicalSizeX="{i + 1}" PhysicalSizeXUnit="nm">{channels}{tiff_data}</Pixels></Image>'
    )


def write_ome_set(folder, shapes, file_of, order="XYZCT", keeper="every file", compression=None):
    """Write images of these (t, c, z). `file_of` names the file of each (image, t, c, z).

    Return each image's levels as [t][c][z].
    """
    files, ids, images, first, expected = {}, {}, "", 1, []
    for i, shape in enumerate(shapes):
        data, links = planes(first, *shape), ""
        first += np.prod(shape)
        expected.append(levels(data))
        for t, c, z in np.random.default_rng(i).permutation(list(np.ndindex(shape))):
            name = f"{file_of(i, t, c, z)}.ome.tif"
            pages, link = files.setdefault(name, []), ids.setdefault(name, uuid.uuid4().urn)
            links += f'<TiffData FirstT="{t}" FirstC="{c}" FirstZ="{z}" IFD="{len(pages)}">'
            links += f'<UUID FileName="{name}">{link}</UUID></TiffData>'
            pages.append(data[t, c, z])
        images += ome_image(i, links, order, **dict(zip("TCZ", shape, strict=True)))
    home = {"companion": "set.companion.ome", "master": max(files)}.get(keeper)
    Path(folder).mkdir(exist_ok=True)
    if keeper == "companion":
        Path(folder, home).write_text(OME.format("", images))
    for name, pages in files.items():
        pointer = f'<BinaryOnly MetadataFile="{home}" UUID="{uuid.uuid4().urn}"/>'
        xml = OME.format(f'UUID="{ids[name]}"', images if home in (None, name) else pointer)
        with tifffile.TiffWriter(Path(folder, name), ome=False) as file:
            for k, plane in enumerate(pages):
                file.write(plane, description=None if k else xml, compression=compression, **PLAIN)
    return expected


def read_ome(path):
    """Read with Pillow, and by the schema. Return each `Image` with its (t, c, z, y, x)."""
    with Image.open(path) as file:
        xml = file.tag_v2[270].encode("latin-1")
        pages = [np.array(page) for page in ImageSequence.Iterator(file)]
    ome_types.validate_xml(xml)
    found = []
    for image in ome_types.from_xml(xml).images:
        pixels, (block,) = image.pixels, image.pixels.tiff_data_blocks
        letters = pixels.dimension_order.value[:1:-1]
        sizes = [getattr(pixels, f"size_{letter.lower()}") for letter in letters]
        data = np.reshape(pages[block.ifd :][: block.plane_count], (*sizes, pixels.size_y, -1))
        found.append((image, data.transpose(*map(letters.index, "TCZ"), 3, 4)))
    assert sum(np.prod(data.shape[:3]) for _, data in found) == len(pages)
    return found


def write_micro_manager(path, position=0, positions=1, planned_frames=2, count=4):
    """Micro-Manager's stack file without its OME-XML: frames of two channels."""
    summary = {"MicroManagerVersion": "2.0.3", "Prefix": "run", "Frames": planned_frames}
    summary |= {"Channels": 2, "Slices": 1, "Positions": positions, "ChNames": ["DAPI", "GFP"]}
    out, index = bytearray(40) + json.dumps(summary).encode().ljust(200), b""
    for k, plane in enumerate(planes(1 + 4 * position, count)):
        start = len(out)
        end = start + 162 + plane.nbytes
        tags = [
            (256, 4, 1, 32), (257, 4, 1, 32), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1),
            (273, 4, 1, start + 162), (277, 3, 1, 1), (278, 3, 1, 32), (279, 4, 1, plane.nbytes),
            (282, 5, 1, end), (283, 5, 1, end + 8), (296, 3, 1, 3), (51123, 2, 8, end + 16),
        ]  # fmt: skip
        out += struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        out += struct.pack("<I", (end + 24) * (k < count - 1)) + plane.tobytes()
        out += struct.pack("<4I", 100000, 1, 100000, 1) + b'{"a":%d}\0' % k
        index += struct.pack("<5I", k % 2, 0, k // 2, position, start)
    at = len(out)
    out += struct.pack("<II", 3453623, count) + index
    header = struct.pack("<9I", 240, 54773648, at, 0, 0, 0, 0, 2355492, 200)
    Path(path).write_bytes(b"II*\0" + header + out[40:])


def write_ome_zarr(path, data, version="0.5", extra=None):
    """Write (c, y, x) with a second level, under axes whose names say nothing."""
    group = zarr.open_group(path, mode="a", zarr_format=3 if version == "0.5" else 2)
    axes = [{"name": "ch", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in ("row", "column")]
    datasets = []
    for level, factor in enumerate((1, 2)):
        group.create_array(f"s{level}/image", data=data[:, ::factor, ::factor].copy())
        scale = {"type": "scale", "scale": [1, 200 * factor, 200 * factor]}
        datasets.append({"path": f"s{level}/image", "coordinateTransformations": [scale]})
    own = {"multiscales": [{"axes": axes, "datasets": datasets}], **(extra or {})}
    group.attrs.update({"ome": {"version": version, **own}} if version == "0.5" else own)


def write_czi(path, blocks, xml):
    """Write (starts by dimension, uint16 plane, compression) as blocks of a CZI file."""

    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    body, entries = b"", b""
    for starts, plane, compression in blocks:
        sizes = {"X": plane.shape[1], "Y": plane.shape[0]}
        starts = {"X": 0, "Y": 0} | starts
        entry = struct.pack(
            "<2siqiiB5xi", b"DV", 1, 544 + len(body), 0, compression, 0, len(starts)
        )
        for name, start in starts.items():
            size = sizes.get(name, 1)
            entry += struct.pack("<4siifi", name.encode(), start, size, 0, size)
        data = plane.tobytes()
        if compression == 3:
            data = imagecodecs.jpeg8_encode(plane, lossless=True, bitspersample=16)
        elif compression == 2:
            data = imagecodecs.lzw_encode(data)
        elif compression:  # the low bytes first, behind a header that says so
            data = b"\x03\x01\x01" + imagecodecs.zstd_encode(data[::2] + data[1::2])
        head = struct.pack("<iiq", 0, 0, len(data)) + entry.ljust(240, b"\0")
        body, entries = body + segment(b"ZISRAWSUBBLOCK", head + data), entries + entry
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml.encode())
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(blocks)) + entries)
    places = 544 + len(body) + len(metadata), 544 + len(body)
    header = struct.pack("<ii8x32xiqqiq", 1, 0, 0, *places, 0, 0).ljust(512, b"\0")
    Path(path).write_bytes(segment(b"ZISRAWFILE", header) + body + metadata + directory)


def write_lif(path, images, unit="m", attachment=""):
    """Write (name, Leica's numbers of the axes, uint16 array, stored bytes) as a LIF file."""
    elements, blocks = "", b""
    for i, (name, numbers, data, stored) in enumerate(images):
        dimensions = "".join(
            f'<DimensionDescription DimID="{number}" NumberOfElements="{size}" Origin="0" '
            f'Length="{number * 1e-6 * (size - 1)}" Unit="{"s" if number == 4 else unit}" '
            f'BytesInc="{step}" BitInc="0"/>'
            for number, size, step in zip(numbers, data.shape, data.strides, strict=True)
        )
        channel = '<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" Min="0" Max="1" '
        channel += (
            'NameOfMeasuredQuantity="" Unit="" LUTName="Cyan" IsLUTInverted="0" BytesInc="0" '
        )
        content, key = data.tobytes()[:stored], f"MemBlock_{i}"
        elements += f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channel}'
        elements += f'BitInc="0"/></Channels><Dimensions>{dimensions}</Dimensions>'
        elements += f'</ImageDescription>{attachment}</Image></Data><Memory Size="{len(content)}" '
        elements += f'MemoryBlockID="{key}"/></Element>'
        blocks += struct.pack("<IIBQBI", 0x70, 14 + 2 * len(key), 42, len(content), 42, len(key))
        blocks += key.encode("utf-16-le") + content
    xml = '<LMSDataContainerHeader Version="2"><Element Name="a"><Data><Experiment/></Data>'
    xml += f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 42, len(xml))
    Path(path).write_bytes(head + xml.encode("utf-16-le") + blocks)


def write_pages(path, data, first=None, **options):
    """Each page's header comes before its pixels. `first` holds options of the first alone."""
    with tifffile.TiffWriter(path, bigtiff=options.pop("bigtiff", False)) as file:
        for k, plane in enumerate(data):
            file.write(plane, contiguous=False, **PLAIN | options | ({} if k else first or {}))


def write_nd_tiff(folder, every_axes, per_file=1000):
    """Write a plane for each of these axes, with the levels 1, 2 and so on, and their index."""
    Path(folder).mkdir()
    summary, index, data = b'{"PixelSize_um": 0.5} ', b"", planes(1, len(every_axes))
    for number, start in enumerate(range(0, len(data), per_file)):
        name = f"run_NDTiffStack{f'_{number}' if number else ''}.tif".encode()
        head = struct.pack("<6I", 28 + len(summary), 483729, 3, 2, 2355492, len(summary))
        out, own = bytearray(b"II*\0" + head + summary), data[start : start + per_file]
        for k, plane in enumerate(own):
            at = len(out) + 2 + 12 * 8 + 4
            tags = [(256, 32), (257, 32), (258, 16), (259, 1), (262, 1), (273, at), (278, 32)]
            tags = [struct.pack("<HHII", code, 4, 1, v) for code, v in [*tags, (279, plane.nbytes)]]
            out += struct.pack("<H", 8) + b"".join(tags)
            out += struct.pack("<I", (at + plane.nbytes) * (k < len(own) - 1)) + plane.tobytes()
            for text in (json.dumps(every_axes[start + k]).encode(), name):
                index += struct.pack("<I", len(text)) + text
            index += struct.pack("<IiiiiIii", at, 32, 32, 1, 0, 0, 0, 0)
        Path(folder, name.decode()).write_bytes(out)
    Path(folder, "NDTiff.index").write_bytes(index)


def copy_as_if_huge(source, target):
    """Convert a file unchanged, as one is that fits neither in memory nor in one TIFF strip."""

    def fill(image, out):
        out[...] = image.data[...]
        return {}

    with ExitStack() as stack:
        dataset = OutputPlan([source], target).tasks[0].source.open(stack)
        write_dataset(dataset, Path(target), Content(fill, limits=Limits(0, 0, 32)), overwrite=True)


def write_dv(path, data, waves=(460, 520)):
    """Write (channel, z, y, x) as DeltaVision does, in voxels of 0.5 x 0.125 x 0.125."""
    import mrc

    header = {"d": (0.125, 0.125, 0.5), "wave": (460, 520, 0, 0, 0)}
    mrc.save(data, str(path), zAxisOrder="wz", metadata=header)
    # Real files describe each plane in 8 integers and 32 floats, after the header.
    each = np.zeros((*data.shape[:2], 40), "<f4")
    each[..., 19] = np.reshape(waves, (2, 1))
    file = bytearray(Path(path).read_bytes())
    file[92:96], file[128:132] = struct.pack("<i", each.nbytes), struct.pack("<2h", 8, 32)
    Path(path).write_bytes(file[:1024] + each.tobytes() + file[1024:])


def results(folder):
    """List what a run has left there, but for its settings and its table."""
    own = "napari-bm3d settings.json", "napari-bm3d results.csv"
    return sorted(path for path in Path(folder).iterdir() if path.name not in own)
