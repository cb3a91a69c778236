"""The examples in the docstrings run, and the public names are the promised ones."""

import doctest

import pytest

import napari_bm3d


@pytest.mark.parametrize("name", napari_bm3d.__all__)
def test_docstring_example(name):
    names = {key: getattr(napari_bm3d, key) for key in napari_bm3d.__all__}
    tests = doctest.DocTestFinder().find(names[name], name, globs=names)
    results = [doctest.DocTestRunner().run(test) for test in tests]
    assert sum(result.attempted for result in results)
    assert not sum(result.failed for result in results)


def test_nothing_else_is_public():
    assert {name for name in vars(napari_bm3d) if name[0] != "_"} == set(napari_bm3d.__all__)
