"""Total variation over streams of frames, and over arrays that do not fit in memory."""

from sparsolve.pipeline._solver import TVSolver
from sparsolve.pipeline._stream import tv_stream

__all__ = ["TVSolver", "tv_stream"]
