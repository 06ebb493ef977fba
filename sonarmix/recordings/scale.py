"""The scale of fan pictures, as a user gives it."""

from dataclasses import dataclass
from datetime import datetime

from sonarmix.errors import InputError
from sonarmix.recordings.limits import MAX_FRAME_RATE, MAX_RANGE_M


@dataclass(frozen=True)
class Scale:
    """What a picture cannot tell. Without `range_start_m`, the near range follows from the fan's shape."""

    range_start_m: float | None
    range_end_m: float
    frame_rate: float
    start_time: datetime | None

    def __post_init__(self) -> None:
        if not 0 <= (self.range_start_m or 0) < self.range_end_m <= MAX_RANGE_M:
            raise InputError(f"The range window must run outwards, between 0 and {MAX_RANGE_M:.0f} m.")
        if not 0.05 <= self.frame_rate <= MAX_FRAME_RATE:
            raise InputError(f"The frame rate must be between 0.05 and {MAX_FRAME_RATE:.0f} a second.")
        if self.start_time and (self.start_time.tzinfo or not 1970 <= self.start_time.year < 2100):
            raise InputError("The start time must be on the camp's clock, with no time zone, between 1970 and 2099.")
