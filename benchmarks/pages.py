"""Run the benchmarks, and write their tables into the manual.

A page asks for a script's tables with two comments, between which all is replaced:

    <!-- benchmarks/quality.py --data DIR -->
    <!-- end -->
"""

import argparse
import platform
import re
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from llvmlite.binding import get_host_cpu_name

from napari_bm3d._threads import count_workers
from napari_bm3d._whole_file import write_whole

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "docs/benchmarks.md", ROOT / "docs/papers.md"
SECTION = re.compile(r"<!-- (benchmarks/(\w+)\.py.*?) -->\n(?s:.*?)<!-- end -->")


def _machine() -> str:
    return (
        f"{count_workers(None)} cores ({get_host_cpu_name()}), {platform.system()}, "
        f"Python {platform.python_version()} and Numba {version('numba')}"
    )


def tables_of(command: str, data: Path) -> str:
    """They come through a file, so that nothing which a library prints gets among them."""
    words = [str(data) if word == "DIR" else word for word in command.split()]
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "tables.md")
        subprocess.run([sys.executable, *words, "--check", "--save", saved], cwd=ROOT, check=True)
        return saved.read_text("utf-8")


def with_tables(text: str, command: str, tables: str) -> str:
    method = f"*From `python {command}`, on {_machine()}.*"
    section = f"<!-- {command} -->\n\n{tables}\n\n{method}\n\n<!-- end -->"
    return SECTION.sub(lambda found: section if found[1] == command else found[0], text)


if __name__ == "__main__":
    sections = {
        name: (page, command)
        for page in PAGES
        for command, name in SECTION.findall(page.read_text("utf-8"))
    }
    arguments = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    arguments.add_argument("--data", type=Path, required=True, help="as for the benchmarks")
    arguments.add_argument("names", nargs="*", help=f"of {', '.join(sections)}; default: all")
    options = arguments.parse_args()
    if unknown := set(options.names) - set(sections):
        arguments.error(f"no page has the tables of {', '.join(unknown)}")
    for name in options.names or sections:
        page, command = sections[name]
        try:
            tables = tables_of(command, options.data.resolve())
        except subprocess.CalledProcessError:
            raise SystemExit(f"{command} failed, so its tables stay as they were.") from None
        text = with_tables(page.read_text("utf-8"), command, tables)
        write_whole(text.encode(), page, overwrite=True)
