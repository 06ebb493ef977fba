"""Bytes to frames, times and geometry."""

from sonarmix.recordings.opening import open_recording
from sonarmix.recordings.recording import Aim, FrameBlock, Geometry, Recording

__all__ = ["Aim", "FrameBlock", "Geometry", "Recording", "open_recording"]
