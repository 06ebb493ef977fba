"""Bytes to frames, times and geometry."""

from sonarmix.recordings.opening import open_recording
from sonarmix.recordings.recording import FrameBlock, Geometry, Recording

__all__ = ["FrameBlock", "Geometry", "Recording", "open_recording"]
