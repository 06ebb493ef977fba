"""Frames to fish. Numba loads only when frames are tracked."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sonarmix.tracking.result import Midline, TrackResult, Untrusted, rejected_only_for_length
from sonarmix.tracking.settings import TRACKER_VERSION, TrackSettings

if TYPE_CHECKING:
    from sonarmix.tracking.tethered import measure_tethered
    from sonarmix.tracking.tracker import check_device, track_frames

__all__ = [
    "TRACKER_VERSION",
    "Midline",
    "TrackResult",
    "TrackSettings",
    "Untrusted",
    "check_device",
    "measure_tethered",
    "rejected_only_for_length",
    "track_frames",
]
_LAZY = {"check_device": "tracker", "measure_tethered": "tethered", "track_frames": "tracker"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
