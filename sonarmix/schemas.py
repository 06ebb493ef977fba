"""The columns of each table that passes between packages or is written for users, declared once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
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
    """A table's name, and the pandas type of each of its columns, in order. Those with `defaults` may be left out."""

    name: str
    types: Mapping[str, str]
    defaults: Mapping[str, Any] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return list(self.types)

    def empty(self) -> pd.DataFrame:
        """Return the table with no rows."""
        return self._empty.copy()

    @cached_property
    def _empty(self) -> pd.DataFrame:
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
                if column in self.defaults:
                    continue
                raise SchemaError(f"The {self.name} table has no column {column!r}.")
            values = table[column]
            if values.dtype.kind not in _KINDS_ACCEPTED[pandas_dtype(dtype).kind] and values.notna().any():
                raise SchemaError(f"Column {column!r} of the {self.name} table holds {values.dtype}, not {dtype}.")
        return table

    def optional(self, **defaults: str | float) -> "Schema":
        """Return the schema with further columns, each of the type of its default."""
        types = {column: type(value).__name__ for column, value in defaults.items()}
        return Schema(self.name, {**self.types, **types}, {**self.defaults, **defaults})

    def filled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return `table` with the default wherever an optional column is absent or blank."""
        absent = {column: value for column, value in self.defaults.items() if column not in table}
        blank = {
            column: table[column].astype(self.types[column]).fillna(value)
            for column, value in self.defaults.items()
            if column in table and (table[column].dtype != self.types[column] or table[column].hasnans)
        }
        return table.assign(**absent, **blank).astype({column: self.types[column] for column in absent})


def _schema(name: str, /, **types: str) -> Schema:
    return Schema(name, types)


# fmt: off

# What the tracker finds in one recording

TRACKS = _schema(
    "tracks", fish_id="int64", time=TIME, frame="int64", direction="str", range_m="float64", angle_deg="float64",
    sonar_mm="float64", sonar_sd_mm="float64", aspect_deg="float64", confidence="float64", counted="bool", flags="str",
    first_frame="int64", last_frame="int64",
)
"""A row for each track, counted or not. `direction` is `up`, `down` or `none`; `flags` are words joined by ";"."""

TRACK_POINTS = _schema(
    "track points", fish_id="int64", frame="int64", x_m="float64", y_m="float64", x_min_m="float64", x_max_m="float64",
    y_min_m="float64", y_max_m="float64",
)
"""A row for each frame in which a track was detected, with its centre and its box."""

# What `track` and `evaluate` make of many recordings

BATCH_TRACKS = Schema("fish.csv", {"fish_id": "int64", "source": "str", **TRACKS.types})
"""The tracks of a batch, numbered through all its recordings. `source` is the recording's name."""

BATCH_RECORDINGS = _schema(
    "recordings.csv", source="str", start=TIME, end=TIME, seconds="float64", frames="Int64", status="str", up="Int64",
    down="Int64", note="str", path="str", caution="str",
)
"""A row for each recording of a batch. `up` and `down` are missing, not zero, for one that has no count."""

BOX_CROSSINGS = _schema(
    "box crossings", source="str", time=TIME, frame="Int64", direction="str", range_m="float64", sonar_mm="float64",
    time_from=TIME, time_to=TIME,
)
"""A row for each boxed fish that crossed the centre line, first at `time_from` and last at `time_to`."""

# What the ledger holds

LEDGER_FISH = _schema(
    "ledger fish", source="str", time=TIME, direction="str", sonar_mm="float", sonar_sd_mm="float", range_m="float",
    measured_by="str", file="str", place="str",
).optional(stratum="", caution="")
"""A station's fish after review, as in `SONAR_FISH`. Those rejected only for being up to 50 mm short are included."""

LEDGER_SPANS = _schema("ledger spans", source="str", start=TIME, end=TIME).optional(stratum="", caution="")
"""The stretches of time that each recording of a station counts for. They never overlap."""

LEDGER_AUDIT = _schema(
    "ledger audit", source="str", files="int", hours="float", found="int", false="int", missed="int",
    unaudited_fish="int", unaudited_hours="float",
)
"""`AUDIT` for each recording, so that those which people's marks outrank can be dropped before the rest are summed."""

# A season's observations: what `season` hands to `escapement`

TOWER_COUNTS = _schema("tower counts", time=TIME, species="str", count="float", clarity="float").optional(
    minutes=20.0, bank="",
)
"""A row for each species in each count, which began at `time`. `bank` is "" for the whole river. None is void."""

WHOLE_DAYS = _schema("whole days", date=TIME, species="str", count="float", counted="bool")
"""A row for each day and species of a weir. `counted` is false where the figure is the agency's own estimate."""

SONAR_FISH = _schema(
    "sonar fish", station="str", time=TIME, direction="str", sonar_mm="float", sonar_sd_mm="float", range_m="float",
    measured_by="str", line="str", file="str", place="str",
).optional(stratum="", label="", role="counted")
"""A row for each sonar target that went `up` or `down`.

`sonar_mm` is NaN for an unmeasured fish, and `sonar_sd_mm` for one that a person measured. `measured_by` is `person`
or `tracker`, `line` is a key of `SeasonData.lines`, and `file` and `place` say where the row came from. `label` is the
one of the river's species that a person called it, or `other`, or "". Its `role` is `counted`; `sample`, for a fish
that only gives its length to tallies; or `unmeasured`, for a mark that follows the measured ones.
"""

TALLIED_FISH = _schema("tallied fish", station="str", stratum="str", time=TIME, direction="str", count="float")
"""The fish that went `up` or `down` in the tally that began at `time`."""

COVERAGE = _schema("coverage", station="str", time=TIME, share="float").optional(stratum="")
"""A row for each 20-minute period (`time` is its start) in which a station watched one of its strata.

`share` is the time watched over 20 minutes. A tally lies whole in the period of its start, so may have more than 1.
"""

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

CARCASSES = Schema(
    "carcasses",
    {"river": "str", "year": "int", "species": "str", "sex": "str", "length_mm": "float", "age": "str", "date": TIME},
    {"date": pd.NaT},
)
"""`sex` is `male`, `female` or missing; `age` is European notation as text, or missing, as `date` may be."""

# Other tables that people's files are read into

TALLIES = _schema("tallies", stratum="str", time=TIME, minutes="float", up="float", down="float")
"""A row for each count of one station's fish, which began at `time`. `stratum` is "" where the table has none."""

MARKED_FISH = _schema(
    "marked fish", source="str", time=TIME, frame="Int64", direction="str", range_m="float", angle_deg="float",
    sonar_mm="float", file="str", place="str", species="str", stratum="str",
)
"""A row for each fish that a person marked on the recording named `source`.

`direction` is `up`, `down` or `none`, and `sonar_mm` is NaN for a fish that was not measured. `species` is the mark's
own label as a standard name; it and `stratum` are "" where the marks state none.
"""

MARKED_FILES = _schema(
    "marked files", source="str", start=TIME, end=TIME, file="str", place="str", stratum="str", range_start_m="float",
    range_end_m="float", pan_deg="float", tilt_deg="float",
)
"""A row for each recording that a person went through, fish or none. `end` is missing where the marks give none.

So are the range window and the aim. Pan and tilt are written beside each fish, so an empty recording has neither.
"""

COHO_COUNTS = _schema(
    "coho counts", date=TIME, section="str", live="float", dead="float", conditions="str", file="str", place="str",
)
"""A row for each section of river surveyed on each date. One of `live` and `dead` may be NaN."""

LENGTH_PRIORS = _schema(
    "length priors", river="str", species="str", sex="str", mean_mm="float", mean_se_mm="float", sd_mm="float",
    sd_se_mm="float",
)
"""The mean and standard deviation of length in each group, each with its standard error."""

LENGTH_PAIRS = _schema("length pairs", sonar_mm="float", file="str", place="str")
"""A row for each fish measured twice. It also has those of `true_mm`, `tracker_mm`, `recording` and `range_m` that
the file has."""

NOTES = _schema("notes", kind="str", file="str", place="str", why="str", code="str")
"""notes.csv: a row for every `Note` on those files and on the results, none thinned. `why` is its message."""

BOX_CENTRES = _schema("box centres", frame="float", id="float", x_px="float", y_px="float")
"""A row for each annotated fish (`id`) in each frame. Frames, and the centres of pixels, are whole numbers from 0."""

# Estimates: what `escapement` hands to `report`

EXPANDED_DAYS = _schema(
    "expanded days", date=TIME, periods="int", shifts="int", raw="float", estimate="float", sampling_variance="float",
    species_variance="float", variance="float",
)
"""A row for each day with any count, from `expand`. A day too thin to expand has no estimate."""

IN_SEASON_DAYS = _schema(
    "in-season days", date=TIME, group="str", source="str", periods="int", raw="Int64", estimate="float",
    variance="float", cumulative="float", cumulative_variance="float",
)
"""A row for each day so far and each `group`: a species, or the sonar's `large` or `small` fish."""

DAILY_ESTIMATES = _schema(
    "daily estimates", river="str", species="str", date=TIME, source="str", estimate="float", variance="float",
    lower95="float", upper95="float", tower_estimate="float", tower_variance="float", sonar_estimate="float",
    sonar_variance="float", periods="Int64", cumulative="float", cumulative_se="float", cumulative_lower95="float",
    cumulative_upper95="float", tower_periods="Int64", sonar_periods="Int64",
)
"""A row for every river, species and day of the season: daily.csv.

`source` is one of `escapement.totals.SOURCES`; it is `missing`, with no estimate, where nothing could fill the
day. The columns of `tower` and `sonar` are each source's own expansion, whether or not it served. `periods` are those
counted, and are missing on a day that was given whole.
"""

COVARIANCE = _schema("covariance.csv", river="str", species="str", date=TIME, other_date=TIME, covariance="float")
"""A row for each ordered pair of a run's days that have an estimate. A run's rows add up to its total's variance."""

TOTALS = _schema(
    "totals", river="str", species="str", estimate="float", se="float", lower95="float", upper95="float",
    partial="bool", p_goal="float",
)
"""A row for each river and species: the first columns of totals.csv.

`partial` says that some days are missing. `p_goal` is the probability of reaching the goal's lower end, if any.
"""

OTHER_TOTALS = _schema(
    "other totals", estimate_over_cut_off="float", estimate_clarity_corrected="float",
    lower95_clarity_corrected="float", upper95_clarity_corrected="float",
)
"""The last columns of totals.csv: a total without the salmon under the cut-off, and with those the tower missed."""

TOWER_DETECTION = _schema(
    "tower_clarity.csv", river="str", clarity="float", periods="int", tower="float", sonar="float", seen="float",
    lower95="float", upper95="float",
)
"""The share of salmon `seen` by a tower at each clarity (NaN is unrated), and the paired counts behind it."""

TOWER_AGAINST_SONAR = _schema(
    "tower against sonar", by="str", group="str", periods="int", tower="float", sonar="float", ratio="float",
    lower95="float", upper95="float", disagree="bool",
)
"""Sonar over tower in the periods that both counted, for each `group` of `all`, species, clarity, week and day."""

COMPOSITION = _schema(
    "composition", sex="str", age="str", total_age="Int64", samples="int", proportion="float", proportion_se="float",
    estimate="float", se="float", mean_length_mm="float", mean_length_se_mm="float",
)
"""One run by sex and age, either of which may be `all`.

A row's `proportion` is of its sex where it has both a sex and an age, and otherwise of all fish.
"""

AUDIT_RATES = _schema(
    "audit rates", station="str", rate="str", files="int", hours="float", errors="int", out_of="float",
    estimate="float", lower95="float", upper95="float",
)
"""Three rows for each station with an audited file.

The `rate` is `missed` (of the salmon really there), `false` (of those that the tracker counted) or `false per hour`.
"""

BACKTEST_STRETCHES = _schema(
    "backtest stretches", species="str", river="str", year="int", test="str", stretch="str", sister="str",
    first_day="object", last_day="object", days="int", season_count="float", counted="float", method="str",
    estimate="float", lower95="float", upper95="float",
)
"""A row for each hidden stretch and method: stretches.csv. `estimate` is NaN where the method could not fill it."""

# What `calibrate` and the stock methods write

CALIBRATION_INVERSE = _schema("inverse.csv", sonar_mm="float", true_mm="float", lower_mm="float", upper_mm="float")
"""The true length of one fish at each sonar length. Its 95% bounds are NaN if the slope may be zero."""

_QUANTILES = {"median": "float", "lower90": "float", "upper90": "float"}

STOCK_PARAMETERS = _schema("parameters.csv", name="str", **_QUANTILES)

STOCK_STATES = _schema("states.csv", name="str", year="int", **_QUANTILES, cv="float")
"""`year` is the brood year for `recruitment` and `residual`. `cv` is NaN for a state that may be negative."""

RUN_BY_AGE = _schema(
    "run_by_age.csv", year="int", total_age="int", **_QUANTILES, cv="float", share="float", sample_share="float",
)
"""Fish of each age in each year's run, with that age's fitted and sampled shares."""

STOCK_OBSERVATIONS = _schema("observations.csv", name="str", year="int", observed="float", **_QUANTILES)

_PROFILES = {
    "escapement": "float",
    **{f"{name}_{percent}": "float" for name in ("yield", "overfishing", "recruitment") for percent in (70, 80, 90)},
    "expected_yield": "float", "expected_yield_lower90": "float", "expected_yield_upper90": "float",
}

YIELD_PROFILES = _schema("profiles.csv", productivity="str", **_PROFILES)
"""A row for each escapement, at `average` and at `recent` productivity. `yield_90` and its like are probabilities."""

GOAL_RATING = _schema("goal_rating.csv", productivity="str", at="str", **_PROFILES, holds_s_msy="float")
"""The profiles `at` the goal's `lower` and `upper` bounds, and their `mean` over it."""


def _with_se(*names: str) -> dict[str, str]:
    return {column: "float" for name in names for column in (name, f"{name}_se")}


RECONSTRUCTED_RUNS = _schema(
    "runs.csv", year="int",
    **_with_se("run", "harvest_below", "passage", "upstream_loss", "escapement", "total_harvest", "harvest_rate"),
    relative_precision95="float",
)

STOCK_HARVESTS = _schema(
    "harvests.csv", year="int", fishery="str", estimate="float", se="float", lower95="float", upper95="float",
)
"""`fishery` is the caller's own label, and may be a number."""

MARKED_ABUNDANCE = _schema(
    "abundance.csv", year="int", marked="float", examined="int", recaptured="int", estimate="float", se="float",
    lower95="float", upper95="float", chi_square="float", df="float", p_value="float",
)
"""`marked` is net of deaths and lost marks. The chi-square test is NaN for a year of one period."""

ADULT_RETURNS = _schema("adults.csv", year="int", **_with_se("run", "exploitation", "marine_survival"))

CREEL_TOTALS = _schema(
    "totals.csv of a creel survey", quantity="str", stratum="str", angler_type="str", estimate="float", se="float",
    se_types_independent="float",
)

# What the simulators know to be true

SIMULATED_FISH = _schema(
    "simulated fish", river="str", species="str", sex="str", true_mm="float", time=TIME, station="str",
    direction="str", range_m="float", sonar_mm="float",
)
"""Every fish of a simulated season, with the bank that it passed on and the length that a sonar would give it."""

DAILY_TRUTH = _schema("daily truth", river="str", species="str", date=TIME, fish="int", recorded="int")
"""The net `fish` that really passed on each day of a simulated season, and those `recorded` by a sonar."""

SCENE_TRUTH = _schema(
    "scene truth", time=TIME, frame="int64", direction="str", range_m="float", true_mm="float", behaviour="str",
    hidden="bool",
)
"""A row for each fish of a simulated recording. `simulate.scene_truth` explains the columns."""

# fmt: on
