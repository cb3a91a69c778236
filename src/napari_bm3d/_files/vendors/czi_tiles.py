"""Sort the blocks of a CZI image into tiles, so that none is written over another."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from itertools import product
from typing import Any

import numpy as np

from .czi_blocks import Block

STACK = "TCZ"


def grouped(blocks: list[Block], key: Callable[[Block], Hashable]) -> list[list[Block]]:
    groups: dict[Any, list[Block]] = defaultdict(list)
    for block in blocks:
        groups[key(block)].append(block)
    return [groups[name] for name in sorted(groups)]


def extent(blocks: list[Block], letter: str) -> range:
    starts = [block.starts.get(letter, 0) for block in blocks]
    ends = (start + block.sizes.get(letter, 1) for start, block in zip(starts, blocks, strict=True))
    return range(min(starts), max(ends))


def by_plane(blocks: list[Block], letters: Iterable[str]) -> dict[tuple[int, ...], list[Block]]:
    planes: dict[tuple[int, ...], list[Block]] = defaultdict(list)
    for block in blocks:
        for index in product(*(extent([block], letter) for letter in letters)):
            planes[index].append(block)
    return planes


def _overlap(boxes: Iterable[tuple[int, ...]]) -> bool:
    starts, sizes = np.hsplit(np.array(list(boxes)), 2)
    ends = starts + sizes
    return any(
        ((starts[i] < ends[:i]) & (starts[:i] < ends[i])).all(axis=1).any()
        for i in range(1, len(starts))
    )


def _hide_each_other(blocks: list[Block]) -> bool:
    layouts = {tuple(block.box for block in own) for own in by_plane(blocks, STACK).values()}
    return any(map(_overlap, layouts))


def _apart(blocks: list[Block]) -> list[list[Block]]:
    """Part blocks that no tile number parts: by their place, and by their turn at that place."""
    if not _hide_each_other(blocks):
        return [blocks]
    counts, turns = Counter[Hashable](), {}
    for block in blocks:
        place = block.box, *(block.starts.get(letter, 0) for letter in STACK)
        turns[id(block)] = counts[place]
        counts[place] += 1
    return grouped(blocks, lambda block: (block.box, turns[id(block)]))


def tiles_of(blocks: list[Block]) -> list[list[Block]]:
    """Return the blocks as one image if they fit together exactly, and else tile by tile."""
    boxes = {block.box for block in blocks}
    area = math.prod(len(extent(blocks, letter)) for letter in "YX")
    is_covered = sum(height * width for *_, height, width in boxes) == area and not _overlap(boxes)
    if is_covered and not _hide_each_other(blocks):
        return [blocks]
    return [part for tile in grouped(blocks, lambda b: b.starts["M"]) for part in _apart(tile)]
