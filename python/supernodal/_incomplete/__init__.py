"""Incomplete factors: preconditioners whose size is bounded."""

from .factor import IncompleteFactor, ichol, make_incomplete

__all__ = ["IncompleteFactor", "ichol", "make_incomplete"]
