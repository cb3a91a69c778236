"""Whenever a write fails, the earlier output stays, the cause is named, and nothing is left."""

import asyncio
import errno
import os
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import zarr
from datasets import copy_as_if_huge, levels, planes, write_ome_zarr

from napari_bm3d._files import FileProblem

NOISE = np.random.default_rng(0).integers(0, 256, (3, 128, 128), "u1")


def everything():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@contextmanager
def files_limited_to(size):
    """As on a full disk, the write that reaches the limit is short, and only the next one fails."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def limits_for(size):
    return {*range(0, size, size // 7), *(size - back for back in (1, 2, 100, 4000))}


@pytest.mark.parametrize("target", ["b.tif", "b.ome.tif", "b.npy"])
def test_a_disk_that_fills_under_a_huge_image(command, target):
    np.save("a.npy", NOISE)
    copy_as_if_huge("a.npy", target)
    before = everything()
    for limit in limits_for(Path(target).stat().st_size):
        with pytest.raises(FileProblem, match=os.strerror(errno.EFBIG)), files_limited_to(limit):
            copy_as_if_huge("a.npy", target)
        assert everything() == before


@pytest.mark.parametrize(
    ("source", "target"),
    [
        *(("plane.npy", target) for target in ("b.png", "b.jpg")),
        *(("stack.npy", f"b.{end}") for end in ("tif", "ome.tif", "npy", "zarr", "ome.zarr")),
        ("a.zarr", "b.zarr"),
    ],
)
def test_a_disk_that_fills_at_any_byte(command, source, target):
    np.save("plane.npy", NOISE[0])
    np.save("stack.npy", NOISE)
    write_ome_zarr("a.zarr", NOISE)
    arguments = source, "-o", target, "--sigma", 0, "--quiet", "--overwrite"
    assert command(*arguments)[0] == 0
    before = everything()
    size = max(len(data or b"") for path, data in before.items() if path.parts[0] == target)
    for limit in limits_for(size):
        with files_limited_to(limit):
            status, _, errors = command(*arguments)
        assert (status, os.strerror(errno.EFBIG) in errors, target in errors) == (1, True, True)
        assert everything() == before


@pytest.mark.parametrize("stop", [OSError(errno.ENOSPC, "Full"), KeyboardInterrupt()])
def test_chunks_that_are_under_way_bring_no_folder_back(command, monkeypatch, stop):
    zarr.create_array("a.zarr", data=NOISE, chunks=(1, 32, 32))
    before, store, calls = everything(), zarr.storage.LocalStore.set, []

    async def slowly(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise OSError(errno.ENOSPC, "Full")
        await asyncio.sleep(0.01)
        return await store(*arguments)

    def write(array, key, values, write=zarr.Array.__setitem__):
        try:
            write(array, key, values)
        except OSError:
            raise stop from None

    monkeypatch.setattr(zarr.storage.LocalStore, "set", slowly)
    monkeypatch.setattr(zarr.Array, "__setitem__", write)
    assert command("a.zarr", "-o", "b.zarr", "--sigma", 0)[0] in (1, 130)
    time.sleep(0.2)
    assert everything() == before


@pytest.fixture
def opened(monkeypatch):
    """The names of files that are open in another program, as Windows treats them."""
    names = set()
    for name in ("rename", "replace"):

        def move(path, target, move=getattr(Path, name)):  # noqa: B008
            if {path.name, Path(target).name} & names:
                raise PermissionError(errno.EACCES, "Access is denied")
            return move(path, target)

        monkeypatch.setattr(Path, name, move)
    return names


def test_an_open_target_is_found_before_the_work(command, opened):
    np.save("a.npy", planes(1))
    Path("b.npy").write_text("precious")
    before = everything()
    opened.add("b.npy")
    status, printed, errors = command("a.npy", "-o", "b.npy", "--overwrite")
    assert (status, printed, "open in another program" in errors) == (1, "", True)
    assert everything() == before


def test_a_result_whose_target_was_opened_meanwhile_is_kept(command, opened, monkeypatch):
    np.save("a.npy", planes(7))
    for name in ("b.npy", "b-new.npy"):
        Path(name).write_text("precious")
    monkeypatch.setattr(os, "fsync", lambda _: opened.add("b.npy"))
    status, _, errors = command("a.npy", "-o", "b.npy", "--overwrite")
    assert (status, "kept as b-new2.npy" in errors, levels(np.load("b-new2.npy"))) == (1, True, 7)
    assert Path("b.npy").read_text() == Path("b-new.npy").read_text() == "precious"
