"""The chain of a TIFF file's pages: each header says where the next one is. Is it whole?"""

import struct
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..problems import note_zero_tail, truncated, unfinished, zero_tail_start

#: By version: where the first link is, the types of a count and of a link, and a tag's size.
_LAYOUTS = {42: (4, "H", "I", 12), 43: (8, "Q", "Q", 20)}
_DESCRIPTION = 270
#: With it, the places and sizes of strips and tiles.
_NEVER_BLANK = _DESCRIPTION, 273, 279, 324, 325
_PADDING = 64


@lru_cache(maxsize=32)
def _walk(path: Path, *_state: int) -> tuple[int, ...]:
    with path.open("rb", buffering=0) as file:

        def number(at: int, kind: str) -> int:
            file.seek(min(at, size))
            content = file.read(struct.calcsize(order + kind))
            if len(content) < struct.calcsize(order + kind):
                raise truncated(f"{path.name} ends within a header")
            return int(struct.unpack(order + kind, content)[0])

        order, size = ">" if file.read(2) == b"MM" else "<", path.stat().st_size
        if (layout := _LAYOUTS.get(number(2, "H"))) is None:
            return ()  # tifffile says what else it is
        (place, count, link, tag_size), pages = layout, dict[int, None]()
        while 0 < (page := number(place, link)) < size and (tags := number(page, count)):
            if page in pages:
                raise truncated(f"the pages of {path.name} lead round in a circle")
            pages[page], place = None, page + struct.calcsize(count) + tags * tag_size
            if not number(place - tag_size + 2, "H"):  # the type of its last tag
                raise unfinished()
        return tuple(pages)


def page_offsets(path: Path) -> tuple[int, ...]:
    """Return where each page's header is. Refuse a chain on which tifffile would lose its way."""
    status = path.stat()
    return _walk(path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _tags_end(page: Any) -> int:
    handle, layout = page.parent.filehandle, page.parent.tiff
    handle.seek(page.offset)
    (count,) = struct.unpack(layout.tagnoformat, handle.read(layout.tagnosize))
    return int(page.offset + layout.tagnosize + count * layout.tagsize)


def _outer_pages(file: Any) -> list[Any]:
    return [file.pages.first, file.pages.get(len(file.pages) - 1).aspage()]


def _spare_bytes(file: Any) -> int:
    """Count those after all that the file's first and last page refer to."""
    ends = [0]
    for page in _outer_pages(file):
        ends += [_tags_end(page), *(tag.valueoffset + tag.valuebytecount for tag in page.tags)]
        ends += map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    return int(file.filehandle.size - max(ends))


def has_bytes_to_spare(file: Any) -> bool:
    return _spare_bytes(file) > _PADDING


def note_unreached(file: Any, notes: list[str]) -> None:
    """Where no header counts the pages, a chain that broke off looks like a whole one."""
    last = _outer_pages(file)[1]
    zeros = file.filehandle.size - zero_tail_start(Path(file.filehandle.path))
    if not last.subifds and (spare := _spare_bytes(file) - zeros) >= sum(last.databytecounts):
        notes.append(
            f"{spare:,} bytes follow its last page, and no header leads to them. Check that no "
            "planes are missing"
        )


def _check_within_file(first: Any, last: Any) -> None:
    """tifffile only logs a header that leads beyond the file's end, and goes on without it."""
    handle, layout = first.parent.filehandle, first.parent.tiff
    handle.seek(_tags_end(last))
    if any(handle.read(layout.offsetsize)):
        raise truncated("it ends before its last page")
    start, end = first.offset + layout.tagnosize, _tags_end(first)
    handle.seek(start)
    entries = handle.read(end - start)
    order, number = layout.offsetformat
    for code, _, count, place in struct.iter_unpack(f"{order}2H2{number}", entries):
        is_apart = code == _DESCRIPTION and count > layout.tagoffsetthreshold
        if is_apart and place + count > handle.size:
            raise truncated("it ends before its description, which holds its axes")


def check_ending(file: Any, notes: list[str]) -> None:
    """Refuse zeros where a header should be: tifffile takes them for the end of the chain."""
    path, (first, last) = Path(file.filehandle.path), _outer_pages(file)
    zeros = zero_tail_start(path)
    if not last.tags:
        raise unfinished()
    _check_within_file(first, last)
    for tag in (tag for page in (first, last) for tag in page.tags if tag.code in _NEVER_BLANK):
        if tag.valuebytecount > file.tiff.tagoffsetthreshold and tag.valueoffset >= zeros:
            raise unfinished()
    if "<OME" in first.description and "OME>" not in first.description:
        raise truncated("its OME-XML breaks off")
    link_end = _tags_end(last) + file.tiff.offsetsize
    if zeros <= max(link_end, min(last.dataoffsets, default=0)) and has_bytes_to_spare(file):
        raise unfinished()
    note_zero_tail(path, sum(last.databytecounts), notes)
