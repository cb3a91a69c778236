"""What the import contracts in `pyproject.toml` cannot see."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import napari_bm3d
from napari_bm3d._request import PARAMETERS

ROOT = Path(napari_bm3d.__file__).parent
# As text, since on Windows and macOS the class `Camera` would pass for the file `camera.py`.
SOURCES = set(map(str, ROOT.rglob("*.py")))


def imports_of(path):
    """Also those for type checkers, and within functions."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom):
            assert node.level or not node.module.startswith("napari_bm3d"), path
            if node.level:
                place = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                for alias in node.names:
                    files = (
                        place / f"{alias.name}.py",
                        place / "__init__.py",
                        place.with_suffix(".py"),
                    )
                    yield next(file for file in files if str(file) in SOURCES)


def test_no_imports_go_in_a_circle():
    graph = {path: set(imports_of(path)) for path in ROOT.rglob("*.py")}
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_a_folder_is_used_through_its_init():
    def enters(path, imported):
        folder = imported.parents[imported.name == "__init__.py"]
        return not path.is_relative_to(folder)

    entered = {
        (path.relative_to(ROOT).parts[0], imported.relative_to(ROOT).as_posix())
        for path in ROOT.rglob("*.py")
        for imported in imports_of(path)
        if enters(path, imported)
    }
    assert entered == {("_stack", "_methods/bm3d/__init__.py")}  # cubes share the parts of blocks


def test_a_class_name_means_one_thing():
    nodes = (node for path in ROOT.rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes())))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_table_of_operations_knows_their_names():
    names = "|".join(PARAMETERS["method"].choices)
    front = [
        path for each in ("_cli", "_plugin", "_request") for path in ROOT.glob(f"{each}/**/*.py")
    ]
    naming = [path.name for path in front if re.search(f'"({names})"', path.read_text("utf-8"))]
    assert naming == ["operations.py"]
