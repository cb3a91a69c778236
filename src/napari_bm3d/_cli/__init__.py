"""The command line."""

from .main import main as run_command

__all__ = ["run_command"]
