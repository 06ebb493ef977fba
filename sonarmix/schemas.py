"""The columns of each table that passes between packages or is written for users, declared once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from pandas.api.types import pandas_dtype

TIME = "datetime64[us]"

# A check goes by the kind of value: whole numbers may stand for floats, and times may have any resolution.
_KINDS_ACCEPTED = {"f": "fiu", "i": "iu", "b": "b", "O": "OTU", "M": "M"}


class SchemaError(TypeError):
    """A table lacks what its schema declares. This is a fault in the code, never in a user's input."""


@dataclass(frozen=True)
class Schema:
    """A table's name, and the pandas type of each of its columns, in order."""

    name: str
    types: Mapping[str, str]

    @property
    def columns(self) -> list[str]:
        return list(self.types)

    def empty(self) -> pd.DataFrame:
        """Return the table with no rows."""
        return pd.DataFrame({column: pd.Series(dtype=dtype) for column, dtype in self.types.items()})

    def from_rows(self, rows: Iterable[Mapping[str, Any] | tuple]) -> pd.DataFrame:
        """Return the table that has these rows. Keys that are not columns are ignored."""
        return pd.DataFrame(list(rows), columns=self.columns).astype(dict(self.types))

    def check(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return `table` as it is, or raise `SchemaError` if a column is absent or holds the wrong kind of value.

        Further columns are allowed, and a column with no values may have any type.
        """
        for column, dtype in self.types.items():
            if column not in table:
                raise SchemaError(f"The {self.name} table has no column {column!r}.")
            values = table[column]
            if values.dtype.kind not in _KINDS_ACCEPTED[pandas_dtype(dtype).kind] and values.notna().any():
                raise SchemaError(f"Column {column!r} of the {self.name} table holds {values.dtype}, not {dtype}.")
        return table


def _schema(name: str, /, **types: str) -> Schema:
    return Schema(name, types)


# fmt: off

# What the tracker finds in one recording

# What the ledger holds

# A season's observations: what `season` hands to `escapement`

TOWER_COUNTS = _schema("tower counts", time=TIME, species="str", count="float", clarity="float")
"""A row for each counted 20-minute period (`time` is its start) and species. Void periods have no row."""

SONAR_FISH = _schema(
    "sonar fish", station="str", time=TIME, direction="str", sonar_mm="float", sonar_sd_mm="float", range_m="float",
    measured_by="str", line="str", file="str", place="str",
)
"""A row for each sonar target that went `up` or `down`.

`sonar_mm` is NaN for an unmeasured fish, and `sonar_sd_mm` for one that a person measured. `measured_by` is `person`
or `tracker`, `line` is a key of `SeasonData.lines`, and `file` and `place` say where the row came from.
"""

COVERAGE = _schema("coverage", station="str", time=TIME, share="float")
"""A row for each period (`time` is its start) that a station sampled, with the `share` of it that was covered."""

AUDIT = _schema(
    "audit", station="str", files="int", hours="float", found="int", false="int", missed="int", unaudited_fish="int",
    unaudited_hours="float",
)
"""A row for each station with tracked recordings.

In the audited `files` (`hours` long) a person confirmed `found` of the tracker's fish, rejected `false` of them and
added `missed`. `unaudited_fish` and `unaudited_hours` are what still rests on the tracker alone.
"""

SPECIES_HISTORY = _schema("species history", year="int", date=TIME, julian="int", species="str", count="float")
"""Past tower counts by day and species. `julian` is the file's own day number, which may ignore leap days."""

DAILY_HISTORY = _schema("daily history", species="str", year="int", date=TIME, estimate="float", code="str")
"""Past daily estimates, for every day that the file has a row for: `estimate` is NaN where there was none.

`code` is `v` tower, `s` sonar, `0` interpolated, or whatever else the file holds.
"""

CARCASSES = _schema("carcasses", river="str", year="int", species="str", sex="str", length_mm="float", age="str")
"""`sex` is `male`, `female` or missing; `age` is European notation as text, or missing."""

# Other tables that people's files are read into

# Estimates: what `escapement` hands to `report`

# What the simulators know to be true

# fmt: on
