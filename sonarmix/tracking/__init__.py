"""Frames to fish."""

from sonarmix.tracking.result import Midline, TrackResult, Untrusted
from sonarmix.tracking.settings import TRACKER_VERSION, TrackSettings

__all__ = ["TRACKER_VERSION", "Midline", "TrackResult", "TrackSettings", "Untrusted"]
