"""zarr takes a chunk that it cannot find for an empty one. Say so, or refuse."""

import math
import re
from pathlib import Path
from typing import Any

from ..dataset import Dataset
from ..lazy_arrays import chunks_of
from ..problems import TIGHTEST_PACKING, FileProblem, check_claim
from .folders import walk

_ANY_KEY = re.compile(r"(c[./])?\d+([./]\d+)*")


def _count_chunks(array: Any, folder: Path) -> int:
    first = array.metadata.encode_chunk_key((0,) * array.ndim)
    own, count = re.compile(re.escape(first).replace("0", r"\d+")), 0
    for _, files in walk(folder, lambda _: True):
        for key in (file.relative_to(folder).as_posix() for file in files):
            if own.fullmatch(key):
                count += 1
            elif _ANY_KEY.fullmatch(key):
                raise FileProblem(
                    f"the metadata of {folder.name} calls for chunks named like {first}, but it "
                    f"has {key}. Correct its dimension separator, or export it again."
                )
    return count


def check_chunks(dataset: Dataset) -> None:
    absent = every = claimed = stored = 0
    for picture in dataset.pictures:
        array = picture.data
        if (unit := chunks_of(array)) is None:
            continue
        folder = (
            picture.details if dataset.root is None else dataset.root / picture.details.arrays[0]
        )
        count = math.prod(-(-side // own) for side, own in zip(array.shape, unit, strict=True))
        present = min(count, _count_chunks(array, folder))
        absent, every = absent + count - present, every + count
        claimed, stored = claimed + array.nbytes, stored + array.nbytes * present // max(1, count)
    check_claim([claimed], 1, stored, TIGHTEST_PACKING)
    if absent:
        dataset.notes.append(
            f"{absent:,} of its {every:,} chunks have no file, and are taken as blank. That is "
            "right for empty regions, but an unfinished copy looks the same"
        )
