"""What the tracker finds from frames alone. `tracking.recording` joins it to what is known of their file."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from sonarmix.arrays import FloatArray

SHORT, UNTRUSTED = "short", "untrusted"
# These qualify a length; every other flag is a reason not to count.
CAUTIONS = ("wider than fan", "cut by edge", "far")


@dataclass(frozen=True)
class Midline:
    """Holds a body's midline in the frame that measured it best: (k, 2) points of x and y in metres, end to end."""

    frame: int
    points_m: FloatArray


@dataclass(frozen=True)
class Untrusted:
    """Marks a stretch of a recording in which a fish could have passed unseen."""

    start: np.datetime64
    end: np.datetime64
    reason: str


@dataclass(frozen=True, eq=False)
class TrackResult:
    """Holds what a run of frames gives, with no knowledge of the file that they came from.

    `fish` is a `schemas.TRACKS` table, `points` a `schemas.TRACK_POINTS` table, and `midlines` is keyed by `fish_id`.
    `frames` is how many were read. With the status "no count", `note` says why, and no fish is counted.
    `caution` is blank, or says why the count may be well off.
    """

    fish: pd.DataFrame
    points: pd.DataFrame
    frames: int
    midlines: dict[int, Midline] = field(default_factory=dict)
    status: Literal["ok", "no count"] = "ok"
    note: str = ""
    untrusted: tuple[Untrusted, ...] = ()
    caution: str = ""


def rejected_only_for_length(fish: pd.DataFrame) -> pd.Series:
    """Return which rows of a `schemas.TRACKS` table would have counted but for the minimum length."""
    return fish["flags"].fillna("").map(lambda flags: set(flags.split(";")) - set(CAUTIONS) == {SHORT}).astype(bool)
