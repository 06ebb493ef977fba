"""A station's fish and coverage, from people's marks and the tracker's ledger together."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from sonarmix import schemas
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.expansion import PERIOD
from sonarmix.escapement.periods import counted_periods, mark_coverage, reaches, span_coverage
from sonarmix.escapement.rules import Rules
from sonarmix.notes import Note

if TYPE_CHECKING:
    from sonarmix.tables.marks import Marks


@dataclass(frozen=True, eq=False)
class StationTracks:
    """Holds one station's share of the ledger, with edits applied and copies and overlaps removed.

    `fish`, `spans` and `audit` are the tables `schemas.LEDGER_FISH`, `LEDGER_SPANS` and `LEDGER_AUDIT`. `checksums` has
    each recording's content identity, by path.
    """

    fish: pd.DataFrame
    spans: pd.DataFrame
    audit: pd.DataFrame
    notes: list[Note]
    checksums: dict[str, str]


@dataclass(frozen=True, eq=False)
class StationSonar:
    """Holds a station's `schemas.SONAR_FISH` (with `line` still blank), `COVERAGE` and `AUDIT` tables."""

    fish: pd.DataFrame
    coverage: pd.DataFrame
    audit: pd.DataFrame
    notes: list[Note]


def stack(tables: list[pd.DataFrame], empty: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of all `tables`, with the columns and types of `empty`."""
    filled = [table.reindex(columns=empty.columns).astype(empty.dtypes) for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else empty


def _left_out(fish: pd.DataFrame, why: str, code: str) -> list[Note]:
    return [
        Note("left out", why, file, place, code=code) for file, place in zip(fish["file"], fish["place"], strict=True)
    ]


def _beneath_marks(
    tracked: StationTracks, marks: "Marks | None", marked: pd.Index, rules: Rules, name: str
) -> StationSonar:
    """Return what the tracker adds to the marks, which outrank it by name and (for renamed copies) by period."""
    names = set() if marks is None else set(marks.files["source"].str.casefold())
    spans, fish = (table[~table["source"].str.casefold().isin(names)] for table in (tracked.spans, tracked.fish))
    share = span_coverage(spans, rules).drop(marked, errors="ignore")
    fish = fish[~fish["time"].dt.floor(PERIOD).isin(marked)]
    middles = spans["start"] + (spans["end"] - spans["start"]) / 2
    used = spans.loc[~middles.dt.floor(PERIOD).isin(marked), "source"]
    notes = [
        Note(
            "left out",
            "The tracker's count gives way to people's marks for the same time.",
            source,
            code="marks-outrank-tracker",
        )
        for source in tracked.spans.loc[~tracked.spans["source"].isin(used), "source"].unique()
    ]
    audit = tracked.audit[tracked.audit["source"].isin(used)].assign(station=name)
    audit = audit.groupby("station", as_index=False).sum(numeric_only=True)
    return StationSonar(fish, share.reset_index(), audit, notes)


def station_sonar(name: str, marks: "Marks | None", tracked: StationTracks | None, rules: Rules) -> StationSonar:
    """Return one station's fish and coverage: people's marks where there are any, and the tracker's elsewhere."""
    parts = []
    marked = pd.Index([])
    if marks is not None:
        share = mark_coverage(marks.files, marks.fish, rules)
        marked = share.index
        parts.append(
            StationSonar(marks.fish.assign(measured_by="person"), share.reset_index(), schemas.AUDIT.empty(), [])
        )
    if tracked is not None:
        parts.append(_beneath_marks(tracked, marks, marked, rules, name))
    fish = stack([part.fish.assign(station=name) for part in parts], schemas.SONAR_FISH.empty())
    passing = fish["direction"].isin(["up", "down"])
    return StationSonar(
        fish=fish[passing],
        coverage=stack([part.coverage.assign(station=name) for part in parts], schemas.COVERAGE.empty()),
        audit=stack([part.audit for part in parts], schemas.AUDIT.empty()),
        notes=[note for part in parts for note in part.notes]
        + _left_out(
            fish[~passing], "The fish has no direction, so it neither adds nor subtracts.", "fish-without-direction"
        ),
    )


def uncounted_fish(river: RiverData, rules: Rules) -> list[Note]:
    """Return a note for each fish that no method counts, but for the tracker's short ones, which are many."""
    fish = river.fish
    short = ~reaches(fish, rules.min_length_mm)
    unwatched = ~short & ~fish["time"].dt.floor(PERIOD).isin(counted_periods(river))
    return [
        *_left_out(
            fish[short & (fish["measured_by"] == "person")],
            f"Under {rules.min_length_mm:g} mm: not counted.",
            "fish-too-short",
        ),
        *_left_out(
            fish[unwatched],
            "Not counted: too little of its 20 minutes was covered, at this or another station.",
            "fish-in-uncounted-period",
        ),
    ]


def scaled_periods(river: RiverData) -> list[Note]:
    """Return a note for each station with periods that had to be scaled up by a tenth or more."""
    short = river.coverage[river.coverage["share"] < 0.9].groupby("station")["share"]
    return [
        Note(
            "check",
            f"{len(shares)} periods were only partly covered (the least for {shares.min() * PERIOD.seconds / 60:.1f} "
            "minutes); their counts are scaled up to 20 minutes.",
            place=f"{river.name}, {station}",
            code="periods-partly-covered",
        )
        for station, shares in short
    ]
