"""Nothing is lost, and one bad file stops no other."""

import io
import os
import signal
import struct
import subprocess
import sys
import zlib
from pathlib import Path
from signal import signal as set_handler

import numpy as np
import pytest
import tifffile
import zarr
from datasets import results
from PIL import Image
from processes import run_python
from samples import add_noise, noisy_crop

import napari_bm3d

IMAGE = noisy_crop()[1].clip(0, 255).astype(np.uint8)
STACK = np.stack([IMAGE] * 6)


def listing():
    return sorted(path.as_posix() for path in Path().rglob("*") if path.suffix != ".csv")


def encoded(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


FILES = {
    "plain.tif": encoded(lambda f: tifffile.imwrite(f, STACK, metadata=None)),
    "imagej.tif": encoded(lambda f: tifffile.imwrite(f, STACK, imagej=True)),
    "zlib.tif": encoded(lambda f: tifffile.imwrite(f, STACK, compression="zlib", metadata=None)),
    "ome.tif": encoded(lambda f: tifffile.imwrite(f, STACK, ome=True)),
    "a.png": encoded(lambda f: Image.fromarray(IMAGE).save(f, "png")),
    "a.jpg": encoded(lambda f: Image.fromarray(IMAGE).save(f, "jpeg")),
    "a.npy": encoded(lambda f: np.save(f, STACK)),
}


@pytest.mark.parametrize("share", [0, 0.001, 0.3, 0.6, 0.95])
@pytest.mark.parametrize("name", FILES)
def test_truncated_file_is_reported_in_one_line_and_the_rest_go_on(command, name, share):
    Path(name).write_bytes(FILES[name][: int(share * len(FILES[name]))])
    np.save("good.npy", IMAGE)
    status, _, errors = command(name, "good.npy", "-o", "out", "--quiet")
    if name == "imagej.tif" and share == 0.95 and not status:  # only spare page headers are gone
        assert tifffile.imread(f"out/{name}").shape == STACK.shape
        return
    assert status == 1
    assert errors.startswith(f"{name}: error: ")
    assert errors.count("\n") == 1
    assert [path.name for path in results("out")] == ["good.npy"]


def test_absurd_sizes_are_refused(command):
    for name in ("plain.tif", "zlib.tif"):
        tifffile.imwrite(
            name, IMAGE, metadata=None, compression=None if name == "plain.tif" else "zlib"
        )
        with tifffile.TiffFile(name, mode="r+") as file:
            for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                file.pages[0].tags[tag].overwrite(2_000_000)
    header = b"IHDR" + struct.pack(">II", 10**6, 10**6) + FILES["a.png"][24:29]
    png = FILES["a.png"][:12] + header + struct.pack(">I", zlib.crc32(header)) + FILES["a.png"][33:]
    Path("a.png").write_bytes(png)
    Path("a.npy").write_bytes(
        FILES["a.npy"].replace(b"(6, 64, 72), }      ", b"(9999999, 999999), }")
    )
    zarr.create_array("a.zarr", shape=(10**7,) * 3, chunks=(1, 100, 100), dtype="f4")
    status, _, errors = command(".", "-o", "out")
    assert status == 1
    assert [("damaged" in line or "GB" in line) for line in errors.splitlines()] == [True] * 5


def test_existing_output_is_kept_unless_asked(command):
    np.save("in.npy", IMAGE)
    Path("out.npy").write_text("precious")
    assert "--overwrite" in command("in.npy", "-o", "out.npy")[2]
    assert Path("out.npy").read_text() == "precious"
    assert command("in.npy", "-o", "out.npy", "--overwrite")[0] == 0
    assert np.load("out.npy").shape == IMAGE.shape


@pytest.mark.parametrize(
    "arguments",
    [
        "a.npy -o a.npy",
        "a.npy -o .",
        "a.npy -o link.npy",
        "g.zarr/0 -o g.zarr",
        "g.zarr/0 -o g.zarr/0/b.npy",
        "a.npy -o g.zarr",
    ],
)
def test_an_input_or_a_group_is_never_replaced(command, arguments):
    np.save("a.npy", IMAGE)
    os.link("a.npy", "link.npy")
    zarr.open_group("g.zarr").create_array("0", data=IMAGE)
    before = listing()
    assert command(*arguments.split(), "--overwrite")[0] == 1
    assert listing() == before
    assert (np.load("a.npy") == IMAGE).all()


def test_two_inputs_of_one_name_do_not_collide(command):
    for folder, image in (("one", IMAGE), ("two", STACK)):
        Path(folder).mkdir()
        np.save(f"{folder}/a.npy", image)
    status, _, errors = command("one", "two", "-o", "out", "--overwrite", "--quiet")
    assert (status, errors.count("has the same name")) == (1, 1)
    assert np.load("out/a.npy").shape == IMAGE.shape


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_the_work_goes_on_when_nobody_reads_the_messages(command, stream):
    for name in "abc":
        np.save(f"{name}.npy", IMAGE)
    reader, writer = os.pipe()
    os.close(reader)
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, stream: writer}
    arguments = [sys.executable, "-m", "napari_bm3d", ".", "-o", "out", "--sigma", "0"]
    status = subprocess.run(arguments, **pipes).returncode
    os.close(writer)
    assert (status, len(results("out"))) == (0, 3)


@pytest.mark.skipif(sys.platform == "win32", reason="cannot send these signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_interruption_leaves_nothing(command, stop):
    np.save("in.npy", add_noise(np.zeros((60, 400, 400))).astype(np.float32))
    arguments = [sys.executable, "-m", "napari_bm3d", "in.npy", "-o", "out.zarr"]
    as_in_a_terminal = lambda: set_handler(getattr(signal, stop), signal.SIG_DFL)  # noqa: E731
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(arguments, preexec_fn=as_in_a_terminal, **pipes) as process:
        assert b"Gaussian" in process.stdout.readline()
        process.send_signal(getattr(signal, stop))
    assert (process.returncode, listing()) == (130, ["in.npy"])


@pytest.mark.parametrize(
    "options", ["--sigma -1", "--sigma 1;2", "--workers 0", "--method ensemble --profile normal"]
)
def test_bad_options_stop_before_any_work(command, options):
    with pytest.raises(SystemExit, match="2"):
        command("in.npy", "-o", "out.npy", *options.split())


def test_command_needs_no_napari_or_dask():
    script = """
        import sys, runpy
        sys.modules.update(dict.fromkeys(["napari", "qtpy", "dask", "zarr"]))
        runpy.run_module("napari_bm3d", run_name="__main__")
    """
    assert napari_bm3d.__version__ in run_python(script, "--version")[0]
