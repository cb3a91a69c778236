"""`python -m napari_bm3d`."""

from ._cli import run_command

if __name__ == "__main__":
    raise SystemExit(run_command())
