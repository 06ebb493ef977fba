"""A station's fish and coverage, from people's marks and tallies and the tracker's ledger together."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from sonarmix import schemas
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.parts import PART, PERIOD, PERIOD_MINUTES, find_rota
from sonarmix.escapement.periods import mark_coverage, span_coverage
from sonarmix.escapement.rules import Rules
from sonarmix.escapement.subsample import with_stand_ins
from sonarmix.notes import Note, NoteKind
from sonarmix.season.design_notes import left_out
from sonarmix.season.strata import lasting_names, tallied_strata, with_strata
from sonarmix.tables.marks.labels import NOT_SALMON
from sonarmix.tables.reading.cells import known_species

if TYPE_CHECKING:
    from sonarmix.tables.marks import Marks

_TABLES = {
    "fish": schemas.SONAR_FISH,
    "coverage": schemas.COVERAGE,
    "audit": schemas.AUDIT,
    "tallies": schemas.TALLIED_FISH,
}
_MIN_PERIODS_APART = 8
# Stations whose shares of one period add up to this were recording at the same time.
_OVERLAPPING = 1.1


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
    """Holds a station's `schemas.SONAR_FISH` (with `line` still blank), `COVERAGE`, `AUDIT` and `TALLIED_FISH`."""

    fish: pd.DataFrame
    coverage: pd.DataFrame
    audit: pd.DataFrame = field(default_factory=schemas.AUDIT.empty)
    notes: list[Note] = field(default_factory=list)
    tallies: pd.DataFrame = field(default_factory=schemas.TALLIED_FISH.empty)


@dataclass(frozen=True, eq=False)
class StationCounts:
    """Holds all that was read for one station. `tallies` is a `schemas.TALLIES` table; `strata` is its own key."""

    marks: "Marks | None" = None
    tracked: StationTracks | None = None
    tallies: pd.DataFrame | None = None
    strata: bool = True

    @property
    def spills(self) -> bool:
        """Return whether any file runs over the edge of a period."""
        tables = [self.marks.files if self.marks else None, self.tracked.spans if self.tracked else None]
        return any((one["end"] > one["start"].dt.floor(PERIOD) + PERIOD).any() for one in tables if one is not None)


def stack(tables: list[pd.DataFrame], empty: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of all `tables`, with the columns and types of `empty`."""
    filled = [table.reindex(columns=empty.columns) for table in tables if len(table)]
    filled = [table.astype(empty.dtypes[empty.dtypes != table.dtypes].to_dict()) for table in filled]
    return pd.concat(filled, ignore_index=True) if filled else empty


def _by_stratum(spans: pd.DataFrame, cover: Callable[[pd.DataFrame], pd.Series]) -> pd.DataFrame:
    """Return the `schemas.COVERAGE` of each stratum's files, by the function that gives their covered shares."""
    tables = [cover(own).reset_index().assign(stratum=stratum) for stratum, own in spans.groupby("stratum")]
    return stack(tables, schemas.COVERAGE.empty())


def _from_marks(marks: "Marks", rules: Rules, *, slivers: bool) -> StationSonar:
    """Return what people marked. A mark with no length follows the measured ones, unless it was given a species."""
    fish = marks.fish.assign(measured_by="person", label=marks.fish["species"])
    bare = fish["sonar_mm"].isna() & ~fish["label"].isin([*NOT_SALMON, *known_species()])

    def cover(files: pd.DataFrame) -> pd.Series:
        return mark_coverage(files, fish[fish["stratum"].isin(files["stratum"])], rules, slivers=slivers)

    return StationSonar(
        fish.assign(role=bare.map({True: "unmeasured", False: "counted"})), _by_stratum(marks.files, cover)
    )


def _from_tallies(tallies: pd.DataFrame, marks: "Marks | None") -> StationSonar:
    """Return what people tallied. The marks then only give lengths."""
    coverage = tallies.assign(time=tallies["time"].dt.floor(PERIOD), share=tallies["minutes"] / PERIOD_MINUTES)
    counts = tallies.melt(["stratum", "time"], ["up", "down"], "direction", "count")
    sample = schemas.SONAR_FISH.empty()
    if marks is not None:
        fish = marks.fish[marks.fish["sonar_mm"].notna()]
        sample = fish.assign(
            measured_by="person", role="sample", label=fish["species"], stratum=tallied_strata(fish, tallies)
        )
    return StationSonar(sample, coverage, tallies=counts[counts["count"] > 0])


def _beneath_people(
    tracked: StationTracks, counts: StationCounts, theirs: pd.DataFrame, rules: Rules, *, slivers: bool
) -> StationSonar:
    """Return what the tracker adds to people's counts, whose coverage is `theirs`.

    Marks outrank it by name and (for renamed copies) by period. Tallies name their own strata, so outrank it by day.
    """
    marks = counts.marks if counts.tallies is None else None
    names = set() if marks is None else set(marks.files["source"].str.casefold())
    spans, fish = (table[~table["source"].str.casefold().isin(names)] for table in (tracked.spans, tracked.fish))

    def free(rows: pd.DataFrame, times: pd.Series) -> pd.DataFrame:
        if counts.tallies is not None:
            return rows[~times.dt.normalize().isin(theirs["time"].dt.normalize())]
        taken = set(zip(theirs["stratum"], theirs["time"], strict=True))
        return rows.loc[[key not in taken for key in zip(rows["stratum"], times.dt.floor(PERIOD), strict=True)]]

    coverage = _by_stratum(spans, partial(span_coverage, rules=rules, slivers=slivers))
    used = free(spans, spans["start"] + (spans["end"] - spans["start"]) / 2)["source"]
    notes = [
        Note(
            "left out",
            "The tracker's count gives way to people's marks for the same time.",
            source,
            code="marks-outrank-tracker",
        )
        for source in tracked.spans.loc[~tracked.spans["source"].isin(used), "source"].unique()
    ]
    audit = tracked.audit[tracked.audit["source"].isin(used)].assign(station="")
    audit = audit.groupby("station", as_index=False).sum(numeric_only=True)
    return StationSonar(free(fish, fish["time"]), free(coverage, coverage["time"]), audit, notes)


def station_sonar(name: str, counts: StationCounts, rules: Rules, *, slivers: bool = False) -> StationSonar:
    """Return one station's fish and coverage: people's tallies or marks where there are any, else the tracker's.

    `slivers` is as `span_coverage` takes it.
    """
    sources, marks, tracked = [], counts.marks, counts.tracked
    if tracked is not None:
        tracked = replace(
            tracked, fish=schemas.LEDGER_FISH.filled(tracked.fish), spans=schemas.LEDGER_SPANS.filled(tracked.spans)
        )
    if counts.tallies is not None:
        sources.append(_from_tallies(counts.tallies, marks))
    elif marks is not None:
        marks = with_strata(marks, tracked.spans if tracked else None, look=counts.strata)
        sources.append(_from_marks(marks, rules, slivers=slivers))
    if tracked is not None:
        theirs = sources[0].coverage if sources else schemas.COVERAGE.empty()
        sources.append(_beneath_people(tracked, counts, theirs, rules, slivers=slivers))
    fish, coverage, audit, tallies = (
        schema.filled(stack([getattr(source, table).assign(station=name) for source in sources], schema.empty()))
        for table, schema in _TABLES.items()
    )
    names = lasting_names(coverage)
    if names:
        fish, coverage, tallies = (table.replace({"stratum": names}) for table in (fish, coverage, tallies))
    passing = fish["direction"].isin(["up", "down"])
    notes = [note for source in sources for note in source.notes]
    notes += left_out(
        fish[~passing], "The fish has no direction, so it neither adds nor subtracts.", "fish-without-direction"
    )
    return StationSonar(fish[passing], coverage, audit, notes, tallies)


def _with_known_labels(fish: pd.DataFrame, river: RiverData) -> tuple[pd.DataFrame, list[Note]]:
    """Return the fish with each label one of the river's species, or `other`, or "", and say what that did."""
    notes, meanings = [], {}
    for label, own in fish[fish["label"] != ""].groupby("label"):
        marks, (file, place) = (
            f'{len(own):,} marks, the first of them here, are labelled "{label}"',
            own[["file", "place"]].iloc[0],
        )
        if label in river.species:
            notes.append(Note("check", f"{marks}, and are taken to be so.", file, place, code="marks-state-species"))
        elif label in NOT_SALMON or label in known_species():
            meanings[label] = "other"
            message = f"{marks}, which is not among the river's `species`. They are not counted."
            kind: NoteKind = "left out" if label in NOT_SALMON and 2 * len(own) <= len(fish) else "warning"
            notes.append(Note(kind, message, file, place, code="marks-of-other-species"))
        else:
            meanings[label] = ""
            message = (
                f'{marks}, which names no known species. They count as unlabelled; write "not salmon" if they are none.'
            )
            notes.append(Note("warning", message, file, place, code="marks-label-unknown"))
    return fish.replace({"label": meanings}), notes


def _out_of_step(river: RiverData, coverage: pd.DataFrame) -> list[Note]:
    """Warn of days on which every station worked but no period holds them all, unless they plainly take turns.

    `coverage` has its `sliver` rows, by which files that overlap in time can be told from files that follow in turn.
    """
    day, main = coverage["time"].dt.normalize(), coverage[~coverage["sliver"]]
    by_day = main.groupby(day[main.index])
    worked = (
        by_day["station"].value_counts().unstack(fill_value=0).reindex(columns=river.stations).min(axis=1, skipna=False)
    )
    met = (main.groupby("time")["station"].transform("nunique") == len(river.stations)).groupby(day[main.index]).any()
    apart = (worked >= _MIN_PERIODS_APART) & ~met
    if river.rota.turns:
        apart &= (coverage.groupby("time")["share"].transform("sum") > _OVERLAPPING).groupby(day).mean() > 0.25
    if not apart.any() or (coverage["stratum"] != "").any() or (river.rota.round > PERIOD and not river.rota.turns):
        return []
    dates = apart.index[apart]
    outcome = (
        "Each is expanded by its own minutes" if river.rota.turns else "The sonar gives no estimate for those days"
    )
    message = (
        f"On {len(dates)} days from {dates[0]:%Y-%m-%d}, the stations all worked, but never in the same 20 minutes. "
        f"{outcome}. If they are meant to run together, a clock is off: under that station add "
        f"[[rivers.{river.name}.stations.changes]] with from = {dates[0]:%Y-%m-%d}T00:00:00 and its "
        "`clock_offset_minutes`."
    )
    return [Note("warning", message, place=river.name, code="stations-out-of-step")]


def with_sonar(river: RiverData, counts: dict[str, StationCounts], rules: Rules) -> tuple[RiverData, list[Note]]:
    """Return the river with its stations' fish, coverage, tallies and audits, and the rota that they show."""
    if not counts:
        return river, []
    strict = [station_sonar(name, one, rules) for name, one in counts.items()]
    loose = [
        station_sonar(name, one, rules, slivers=True) if one.spills else station
        for (name, one), station in zip(counts.items(), strict, strict=True)
    ]
    main, coverage = (
        stack([one.coverage for one in stations], schemas.COVERAGE.empty()) for stations in (strict, loose)
    )
    periods = [pd.MultiIndex.from_frame(table[[*PART, "time"]]) for table in (coverage, main)]
    coverage["sliver"] = ~periods[0].isin(periods[1]) if len(main) else False
    rota = find_rota(coverage)
    stations = strict if rota.round == PERIOD else loose
    tables = {name: stack([getattr(one, name) for one in stations], schema.empty()) for name, schema in _TABLES.items()}
    fish, notes = _with_known_labels(tables.pop("fish").sort_values("time", kind="stable", ignore_index=True), river)
    river = with_stand_ins(replace(river, fish=fish, rota=rota, **tables))
    return river, [*(note for one in stations for note in one.notes), *notes, *_out_of_step(river, coverage)]
