import pytest


@pytest.fixture
def command(command):
    """These tests follow pixels through the formats, so the output has the input's type."""
    return lambda *words: command(*words, *() if "--dtype" in words else ("--dtype", "same"))
