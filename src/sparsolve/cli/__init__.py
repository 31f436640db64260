"""The ``sparsolve`` command."""

from sparsolve.cli._main import main

__all__ = ["main"]
