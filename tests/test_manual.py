"""What the manual says, where a test can tell."""

import re
from pathlib import Path

import numpy as np
import pytest
from samples import noisy_crop, psnr

from napari_bm3d import denoise_bm3d

ROOT = Path(__file__).parents[1]
PAGES = [(ROOT / "docs" / name).read_text("utf-8") for name in ("benchmarks.md", "papers.md")]
SECTION = re.compile(r"<!-- benchmarks/(\w+)\.py.*? -->\n((?s:.*?))<!-- end -->")
SECTIONS = {name: text for page in PAGES for name, text in SECTION.findall(page)}


def test_the_example_of_calibrate_denoiser_finds_the_noise_of_a_uint8_image():
    (code,) = re.findall(
        r"(?s)```python\n(.*?)```", (ROOT / "docs/switching.md").read_text("utf-8")
    )
    clean, noisy = noisy_crop(96, 96)
    exec(code, names := {"image": (image := noisy.clip(0, 255).round().astype(np.uint8))})
    assert psnr(clean, names["denoised"]) > psnr(clean, denoise_bm3d(image, 20)) - 0.1


def test_every_table_of_figures_is_written_by_a_script():
    scripts = {path.stem for path in ROOT.glob("benchmarks/[a-z]*.py")}
    assert set(SECTIONS) == scripts - {"pages", "datasets"}
    assert not re.search(r"(?m)^\|.*\d (dB|ms|x|MB) \|", SECTION.sub("", PAGES[0]))


@pytest.mark.parametrize("name", SECTIONS)
def test_tables_are_whole_and_ci_checks_their_floors(name):
    *tables, method = SECTIONS[name].strip().split("\n\n")
    assert tables
    assert method.startswith(f"*From `python benchmarks/{name}.py")
    for table in tables:
        head, _, *rows = (line.split("|") for line in table.splitlines())
        assert {len(row) for row in rows} == {len(head)}
        if " Floor " in head:
            assert not any("missed" in row[head.index(" Floor ")] for row in rows)
            (checked,) = re.findall(r"(?s)floors=\((.*?)\)", (ROOT / ".ci/run").read_text())
            assert name in checked.split()
