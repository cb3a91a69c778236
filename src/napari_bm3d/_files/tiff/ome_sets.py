"""Read OME-TIFF, whose XML says which page of which file holds each plane of each image.

A set is all the files that one OME-XML document describes.
"""

import copy
import math
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from .. import ome_xml
from ..dataset import ChannelLabel, Dataset, Image, Source
from ..problems import MAX_COMPRESSION, FileProblem, check_claim, truncated
from .chain import check_ending
from .loose_pages import unlisted_images
from .pages import OpenFiles, noting_tifffile_log, open_alone
from .plane_sets import Place, connected, image_of_planes


def parse_xml(text: str | bytes) -> Element:
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise truncated(f"its OME-XML cannot be read: {error}") from None


def is_ome(description: str) -> bool:
    return description.rstrip().endswith("OME>")


def metadata_of(root: Element, numbers: list[int], notes: list[str]) -> Any:
    """Parse the XML for the images with these numbers, less TiffData and links to other images."""
    elements = root.findall("{*}Image")
    kept = [elements[number] for number in numbers]
    pruned = Element(root.tag, root.attrib)
    pruned.extend(
        copy.deepcopy(
            [child for child in root if child in kept or not child.tag.endswith("}Image")]
        )
    )
    ids = {element.get("ID") for element in kept}
    for parent in list(pruned.iter()):
        for child in list(parent):
            if child.tag.endswith("}TiffData") or (
                child.tag.endswith("}ImageRef") and child.get("ID") not in ids
            ):
                parent.remove(child)
    return ome_xml.parsed(ElementTree.tostring(pruned), notes)


def describe_part(image: Image, ome: Any, ome_image: Any, kept: dict[str, list[int]]) -> None:
    """Copy the OME metadata to `image`, which has only the indices in `kept` along T, C and Z.

    The channels and planes of `ome_image` are reduced to those, in place.
    """
    pixels, has_samples = ome_image.pixels, "S" in image.axes
    if max(kept["C"]) < len(pixels.channels) and not has_samples:
        pixels.channels = [pixels.channels[c] for c in kept["C"]]
    renumbered = {k: {old: new for new, old in enumerate(indices)} for k, indices in kept.items()}
    planes = []
    for plane in pixels.planes:
        index = {k: new.get(getattr(plane, f"the_{k.lower()}")) for k, new in renumbered.items()}
        if None not in index.values():
            planes.append(plane)
            plane.the_t, plane.the_c, plane.the_z = index["T"], index["C"], index["Z"]
    pixels.planes = planes
    ome_xml.describe(image, ome, ome_image)


def _add_basic_metadata(image: Image, element: Element, channels: list[int]) -> None:
    """Set name, calibration and channel names from the raw XML, in case ome-types rejects it."""
    pixels, elements = element.findall("{*}Pixels")[0], element.findall("{*}Pixels/{*}Channel")
    image.name = element.get("Name")
    fields = {k: (f"PhysicalSize{k}", "um") for k in "XYZ"} | {"T": ("TimeIncrement", "s")}
    for letter, (name, default_unit) in fields.items():
        image.set_step(letter, pixels.get(name), pixels.get(f"{name}Unit", default_unit))
    image.channels = [ChannelLabel(elements[c].get("Name")) for c in channels if c < len(elements)]


@dataclass(frozen=True)
class OmeSet:
    root: Element
    #: The file that holds the XML.
    home: Path

    def _file_of(self, block: Element) -> Path:
        link = block.find("{*}UUID")
        if link is None or (link.text or "").strip() == self.root.get("UUID"):
            return self.home  # which may have been renamed
        return self.home.parent / Path(link.get("FileName", self.home.name).replace("\\", "/"))

    def _blocks(self) -> list[list[tuple[Element, Path]]]:
        """List each image's TiffData elements, which are runs of pages, with their files."""
        by_image = [
            [(block, self._file_of(block)) for block in element.findall("{*}Pixels/{*}TiffData")]
            for element in self.root.findall("{*}Image")
        ]
        named = {path for blocks in by_image for _, path in blocks}
        # If the XML names only one file, and that does not exist, this is that file renamed.
        if len(named) == 1 and self.home.suffix.lower() != ".ome" and not named.pop().exists():
            return [[(block, self.home) for block, _ in blocks] for blocks in by_image]
        return by_image

    def sources(self) -> list[Source]:
        """Return a dataset for each group of images that share files."""
        by_image = self._blocks()
        named = {path for blocks in by_image for _, path in blocks}
        present = set(filter(Path.is_file, named))
        files = {i: [p for _, p in blocks if p in present] for i, blocks in enumerate(by_image)}
        related = frozenset({self.home, *named})
        return [
            Source(
                tuple(paths),
                partial(self._read, {i: by_image[i] for i in numbers}),
                related=related,
            )
            for numbers, paths in connected(files)
        ]

    def _check_uuid(self, block: Element, path: Path, file: Any) -> None:
        """Refuse a file whose own UUID is not the one that the set's XML gives for it."""
        link, text = block.findtext("{*}UUID", "").strip(), file.pages.first.description
        head = text[text.find("<OME") :].partition(">")[0]
        # Some programs give a lone file a wrong UUID in all its links to itself. So check the file
        # that holds the XML only if at least one link has its true UUID.
        is_checked = path != self.home or text.count(self.root.get("UUID", "\0")) > 1
        if is_checked and link and 'UUID="' in head and link not in head:
            raise FileProblem(
                f"{path.name} belongs to another set of files than {self.home.name}, or was "
                "renamed. Keep each set in a folder of its own, under its own names."
            )

    def _places(
        self, blocks: list[tuple[Element, Path]], sizes: dict[str, int], files: OpenFiles
    ) -> dict[tuple[int, ...], Place]:
        """Return the file and page of each plane, by its indices along the axes of `sizes`."""
        places, shape = {}, list(sizes.values())
        for block, path in blocks:
            if not path.is_file():
                continue
            self._check_uuid(block, path, files[path])
            n_pages, page = len(files[path].pages), int(block.get("IFD", 0))
            first = [int(block.get(f"First{letter}", 0)) for letter in sizes]
            if any(index >= size for index, size in zip(first, shape, strict=True)):
                raise truncated("its OME-XML lists planes beyond the image's size")
            start = int(np.ravel_multi_index(first, shape))
            remaining = math.prod(shape) - start
            default_count = (
                1 if "IFD" in block.attrib else remaining if len(blocks) == 1 else n_pages
            )
            count = min(
                remaining, int(block.get("PlaneCount", block.get("NumPlanes", 0))) or default_count
            )
            if page + count > n_pages:
                claim = " x ".join(map(str, shape))
                raise truncated(
                    f"{path.name} has {n_pages} of the {page + count} pages for {claim} planes"
                )
            for i in range(count):
                places[tuple(map(int, np.unravel_index(start + i, shape)))] = path, page + i
        return places

    def _read(
        self, listed_blocks: dict[int, list[tuple[Element, Path]]], stack: ExitStack
    ) -> Dataset:
        files, dataset = OpenFiles(), Dataset("ome-tiff", [])
        stack.callback(files.close)
        # `stacks` will hold each image with the indices that it has along T, C and Z.
        elements, notes, stacks = self.root.findall("{*}Image"), dataset.notes, []
        used: dict[Path, set[int]] = defaultdict(set)
        if empty := [
            element.get("Name", "?")
            for element in elements
            if element.find(".//{*}TiffData") is None
        ]:
            notes.append(f"these images of its OME-XML have no pixels: {', '.join(empty)}")
        with noting_tifffile_log(notes):
            for number, blocks in listed_blocks.items():
                pixels = elements[number].findall("{*}Pixels")[0]
                letters = pixels.get("DimensionOrder", "XYZCT")[:1:-1]  # slowest first, no XY
                sizes = {letter: int(pixels.get(f"Size{letter}", 1)) for letter in letters}
                plane = int(pixels.get("SizeY", 0)), int(pixels.get("SizeX", 0))
                paths = [path for _, path in blocks]
                present = set(filter(Path.is_file, paths))
                # Scale the size of the files that are present up to that of the whole set.
                stored = (
                    sum(path.stat().st_size for path in present) * len(set(paths)) // len(present)
                )
                check_claim([*sizes.values(), *plane], 1, stored, MAX_COMPRESSION)
                block, path = next(pair for pair in blocks if pair[1] in present)
                pages = files[path].pages
                page = pages.get(min(int(block.get("IFD", 0)), len(pages) - 1))
                if (page.imagelength, page.imagewidth) != plane:
                    raise truncated(
                        f"its pages are not {plane[0]} x {plane[1]}, as its OME-XML says"
                    )
                # OME's SizeC counts the colours within a page too.
                sizes["C"] = max(1, sizes["C"] // page.samplesperpixel)
                places = self._places(blocks, sizes, files)
                for file, page_number in places.values():
                    used[file].add(page_number)
                stacks.append(image_of_planes(places, letters, list(sizes.values()), files, notes))
                if lost := sorted({path.name for path in paths if path not in present}):
                    notes.append(f"these files of its set are missing: {', '.join(lost)}")
                _add_basic_metadata(stacks[-1][0], elements[number], stacks[-1][1]["C"])
            dataset.images = [image for image, _ in stacks]
            for path, listed in used.items():
                check_ending(files[path], notes)
                if unlisted := sorted(set(range(len(files[path].pages))) - listed):
                    tiff = stack.enter_context(open_alone(path))
                    dataset.images += unlisted_images(map(tiff.pages.get, unlisted), notes)
        dataset.ome = metadata_of(self.root, list(listed_blocks), notes)
        for (image, kept), ome_image in zip(
            stacks, getattr(dataset.ome, "images", []), strict=False
        ):
            describe_part(image, dataset.ome, ome_image, kept)
        return dataset
