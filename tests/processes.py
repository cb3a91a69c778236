"""Run a script in a fresh interpreter."""

import os
import subprocess
import sys
from pathlib import Path
from textwrap import dedent


def run_python(script, *arguments, **environment):
    """Return what the script printed to (stdout, stderr); it can import the tests' helpers."""
    path = os.pathsep.join([environment.pop("PYTHONPATH", ""), str(Path(__file__).parent)])
    result = subprocess.run(
        [sys.executable, "-c", dedent(script), *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": path.strip(os.pathsep), **environment},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout, result.stderr
