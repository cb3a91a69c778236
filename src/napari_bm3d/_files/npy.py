"""Read and write NumPy's NPY files."""

from contextlib import ExitStack
from pathlib import Path
from typing import Literal

import numpy as np

from .dataset import Content, Dataset, Image
from .lazy_arrays import FileArray, blocks
from .pending_output import PendingOutput, watched_file
from .problems import FileProblem, check_claim, parsing


def read_npy(path: Path, _stack: ExitStack) -> Dataset:
    npy = np.lib.format
    with parsing(), path.open("rb") as file:
        is_version_1 = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        (shape, is_fortran, dtype), offset = read_header(file), file.tell()
    if dtype.kind not in "buif" or not all(shape):
        raise FileProblem(f"it holds {dtype} values of shape {shape}. Give an image of real ones.")
    check_claim(shape, dtype.itemsize, path.stat().st_size - offset, 1)
    order: Literal["C", "F"] = "F" if is_fortran else "C"
    # NPY does not name its axes. Q is the letter for an unknown axis.
    return Dataset("npy", [Image(FileArray(path, shape, dtype, offset, order), "Q" * len(shape))])


def write_npy(pending: PendingOutput, dataset: Dataset, content: Content) -> None:
    with (
        pending.filled(dataset.images[0], content) as (data, _),
        watched_file(pending.path) as file,
    ):
        if isinstance(data, np.ndarray):
            np.save(file, data)
            return
        # The result is in a temporary file, as it is too large for memory: copy it in blocks.
        header = {"descr": data.dtype.str, "fortran_order": False, "shape": data.shape}
        np.lib.format.write_array_header_1_0(file, header)
        for block in blocks(data.shape):
            file.write(data[block].tobytes())
