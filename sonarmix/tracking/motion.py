"""How each track moved, and where it crossed the centre line."""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.tracking.detections import Detections
from sonarmix.tracking.groups import Groups


@dataclass(frozen=True)
class Motion:
    """Holds each track's crossing and speed.

    `side` is 1 if it crossed to the right, -1 to the left, and 0 if it ended on the side it began.

    The row, time, frame and place are those of its last crossing, or else of its nearest approach to the centre line.
    """

    side: IntArray
    row: IntArray
    time_us: IntArray
    frame: IntArray
    x_m: FloatArray
    y_m: FloatArray
    travel_m: FloatArray
    velocity_x: FloatArray
    seconds: FloatArray
    fan_m: FloatArray


def measure_motion(detections: Detections, tracks: Groups) -> Motion:
    """Return how each track moved, and where and when it crossed the centre line."""
    x, y, clock_s = detections["x_m"].astype(np.float64), detections["y_m"].astype(np.float64), detections["clock_s"]
    right = (x > 0).astype(np.int64)
    side = right[tracks.last] - right[tracks.first]
    crossed = (tracks.steps(right) != 0) & (side != 0)[tracks.of]
    after = tracks.argmin(np.where(crossed, -1.0 - tracks.rank, np.abs(x)))
    before = after - (side != 0)
    share = np.where(side != 0, x[before] / np.where(side != 0, x[before] - x[after], 1), 0)

    def at_crossing(values: FloatArray) -> FloatArray:
        return values[before] + share * (values[after] - values[before])

    # A body that is cut by the fan's edge, or hidden in part, has an unsure centre.
    weights = (detections["left_error_m"] + detections["right_error_m"]) ** -2
    velocity_x, _ = tracks.line(clock_s, x, weights)
    return Motion(
        side=side,
        row=after,
        time_us=np.rint(at_crossing(detections["time_us"])).astype(np.int64),
        frame=np.rint(at_crossing(detections["frame"])).astype(np.int64),
        x_m=at_crossing(x),
        y_m=at_crossing(y),
        travel_m=np.abs(x[tracks.last] - x[tracks.first]),
        velocity_x=velocity_x,
        seconds=clock_s[tracks.last] - clock_s[tracks.first],
        fan_m=tracks.mean(detections["fan_m"]),
    )
