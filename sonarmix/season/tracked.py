"""What the tracker and its reviewers found at each station."""

from dataclasses import dataclass

import pandas as pd

from sonarmix.errors import Note


@dataclass(frozen=True, eq=False)
class Tracked:
    """One station's recordings, with review edits applied and copies and overlaps removed.

    `fish`: source, time, direction, sonar_mm, sonar_sd_mm, range_m, measured_by, file, place. It holds the counted
    fish, and those of 400 mm and over that were rejected only for their length.
    `spans`: source, start, end, for time really covered and trusted. They never overlap.
    `audit`: a row for each recording, with the columns of `no_audit` but `source` for `station`, so that the
    recordings which people's marks outrank can be dropped before the rest are summed.
    """

    fish: pd.DataFrame
    spans: pd.DataFrame
    audit: pd.DataFrame
    notes: list[Note]
