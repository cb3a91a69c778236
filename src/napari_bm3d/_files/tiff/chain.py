"""Check that a TIFF file's chain of IFDs (page headers, each linking to the next) is complete."""

import struct
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..problems import note_zero_tail, truncated, unfinished, zero_tail_start

#: For classic TIFF (42) and BigTIFF (43): the offset of the first link, the struct codes of an
#: IFD's tag count and of a link, and the bytes per tag.
_LAYOUTS = {42: (4, "H", "I", 12), 43: (8, "Q", "Q", 20)}
_DESCRIPTION = 270
#: Tags that are never all zeros: the description, and the offsets and sizes of strips and tiles.
_NEVER_BLANK = _DESCRIPTION, 273, 279, 324, 325
_PADDING = 64  # bytes; up to this many after the last page are assumed to be padding


@lru_cache(maxsize=32)
def _walk(path: Path, *_cache_key: int) -> tuple[int, ...]:
    """Return the offset of each IFD. `_cache_key` makes the cache miss if the file has changed."""
    with path.open("rb", buffering=0) as file:

        def unpack(offset: int, code: str) -> int:
            file.seek(min(offset, size))
            content = file.read(struct.calcsize(order + code))
            if len(content) < struct.calcsize(order + code):
                raise truncated(f"{path.name} ends within a header")
            return int(struct.unpack(order + code, content)[0])

        order, size = ">" if file.read(2) == b"MM" else "<", path.stat().st_size
        if (layout := _LAYOUTS.get(unpack(2, "H"))) is None:
            return ()  # not a TIFF version that we know; leave the file to tifffile
        (link_at, count_type, link_type, tag_size), pages = layout, dict[int, None]()
        while 0 < (page := unpack(link_at, link_type)) < size and (
            n_tags := unpack(page, count_type)
        ):
            if page in pages:
                raise truncated(f"the pages of {path.name} lead round in a circle")
            pages[page], link_at = None, page + struct.calcsize(count_type) + n_tags * tag_size
            if not unpack(link_at - tag_size + 2, "H"):  # no valid tag has type 0
                raise unfinished()
        return tuple(pages)


def page_offsets(path: Path) -> tuple[int, ...]:
    """Return the offset of each IFD. Refuse a broken or circular chain, which misleads tifffile."""
    status = path.stat()
    return _walk(path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _tags_end(page: Any) -> int:
    """Return the offset after a page's tags, which is where its link to the next page is."""
    handle, layout = page.parent.filehandle, page.parent.tiff
    handle.seek(page.offset)
    (count,) = struct.unpack(layout.tagnoformat, handle.read(layout.tagnosize))
    return int(page.offset + layout.tagnosize + count * layout.tagsize)


def _first_and_last(file: Any) -> list[Any]:
    return [file.pages.first, file.pages.get(len(file.pages) - 1).aspage()]


def _spare_bytes(file: Any) -> int:
    """Count the bytes that follow everything that the file's first and last page refer to."""
    ends = [0]
    for page in _first_and_last(file):
        ends += [_tags_end(page), *(tag.valueoffset + tag.valuebytecount for tag in page.tags)]
        ends += map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    return int(file.filehandle.size - max(ends))


def has_bytes_to_spare(file: Any) -> bool:
    """Whether more than padding follows the data of the file's first and last page."""
    return _spare_bytes(file) > _PADDING


def note_unreached(file: Any, notes: list[str]) -> None:
    """Note data after the last page: without a page count, a broken chain looks complete."""
    last = _first_and_last(file)[1]
    zeros = file.filehandle.size - zero_tail_start(Path(file.filehandle.path))
    if not last.subifds and (spare := _spare_bytes(file) - zeros) >= sum(last.databytecounts):
        notes.append(
            f"{spare:,} bytes follow its last page, and no header leads to them. Check that no "
            "planes are missing"
        )


def _check_within_file(first: Any, last: Any) -> None:
    """Refuse a link or a description beyond the file's end. tifffile only logs these."""
    handle, layout = first.parent.filehandle, first.parent.tiff
    handle.seek(_tags_end(last))
    if any(handle.read(layout.offsetsize)):
        raise truncated("it ends before its last page")
    start, end = first.offset + layout.tagnosize, _tags_end(first)
    handle.seek(start)
    entries = handle.read(end - start)
    order, offset_type = layout.offsetformat
    for code, _, count, offset in struct.iter_unpack(f"{order}2H2{offset_type}", entries):
        is_outside_ifd = code == _DESCRIPTION and count > layout.tagoffsetthreshold
        if is_outside_ifd and offset + count > handle.size:
            raise truncated("it ends before its description, which holds its axes")


def check_ending(file: Any, notes: list[str]) -> None:
    """Refuse a file that is cut short, or whose end is still the zeros of an unfinished copy.

    tifffile takes zeros where an IFD should be for the end of the chain. If the zeros may be
    pixels, only add a note.
    """
    path, (first, last) = Path(file.filehandle.path), _first_and_last(file)
    zeros_start = zero_tail_start(path)
    if not last.tags:
        raise unfinished()
    _check_within_file(first, last)
    for tag in (tag for page in (first, last) for tag in page.tags if tag.code in _NEVER_BLANK):
        if tag.valuebytecount > file.tiff.tagoffsetthreshold and tag.valueoffset >= zeros_start:
            raise unfinished()
    if "<OME" in first.description and "OME>" not in first.description:
        raise truncated("its OME-XML breaks off")
    link_end = _tags_end(last) + file.tiff.offsetsize
    if zeros_start <= max(link_end, min(last.dataoffsets, default=0)) and has_bytes_to_spare(file):
        raise unfinished()
    note_zero_tail(path, sum(last.databytecounts), notes)
