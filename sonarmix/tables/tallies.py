"""Sonar tallies: the fish counted in a stated time, with no mark for each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from sonarmix.notes import Note
from sonarmix.schemas import TALLIES
from sonarmix.tables.count_times import (
    in_season_year,
    net_counts,
    refuse_overlaps,
    starts,
    stated_minutes,
    time_columns,
    warn_of_unread_parts,
)
from sonarmix.tables.reading.cells import name_key
from sonarmix.tables.reading.dates import Window
from sonarmix.tables.reading.numbers import COUNT
from sonarmix.tables.reading.source import Source, fold
from sonarmix.tables.reading.table import Column, Table, open_table

_ONE_WAY = replace(COUNT, low=0, cure="Enter how many fish went this way, without a sign, or leave the cell blank.")


class Claim(NamedTuple):
    """Says which rows are a station's: those that hold its `match`, else those that give one of its `names`."""

    names: Sequence[str]
    match: str | None = None


def _rows(table: Table, window: Window) -> pd.DataFrame:
    """Return the table's counts, with the `station` and `stratum` that each gives, indexed as the table is."""
    net, minutes = net_counts(table, "up", "down", "net", ""), stated_minutes(table)
    if table.has("up") and not table.has("down"):
        down = (table.get("up") - net).clip(lower=0).fillna((-net).clip(lower=0))
    else:
        down = table.get("down").astype(float).fillna(0).clip(lower=-net.fillna(0))
    for row in table.index[minutes.isna() & net.notna()]:
        raise table.error('the count has no length. Give it in a column "minutes", or write 0800-0805.', row, "minutes")
    for row in table.index[(minutes == 0) & (net.abs() + down > 0)]:
        raise table.error("fish were counted in 0 minutes. Correct one of the two.", row, "minutes")
    counted = net.notna() & (minutes > 0)
    if not counted.all():
        message = f"{(~counted).sum():,} rows, the first of them here, have no count or no minutes. They are not zeros."
        table.note("left out", message, table.index[~counted][0], code="tally-not-counted")
    labels = {name: table.get(name).astype("str") for name in ("station", "stratum")}
    if not table.has("stratum"):
        named = [f"{name} " + table.get(name).astype("str") for name in ("aim", "bin") if table.has(name)]
        labels["stratum"] = (
            named[0].str.cat(named[1:], sep=" ") if len(named) > 1 else next(iter(named), labels["stratum"])
        )
    for name, values in labels.items():
        for row in table.index[values.isna() & counted & values.notna().any()]:
            raise table.error(f"there is no {name}, though other rows name theirs. Fill it in.", row, name)
        # A stratum typed once in capitals is not a further part of the river.
        keys = values.fillna("").str.casefold().str.replace(" ", "")
        labels[name] = values.fillna("").groupby(keys).transform("first")
    times = in_season_year(table, starts(table), counted, window, code="tally-in-another-year")
    if not (table.has("aim") or table.has("bin")):
        warn_of_unread_parts(table, times, "stratum")
    rows = pd.DataFrame({**labels, "time": times, "minutes": minutes, "up": net + down, "down": down})
    return table.without_repeats(rows[counted & rows["time"].notna()], ["station", "stratum", "time"], "count")


def _claimed(rows: pd.DataFrame, claim: Claim, *, shared: bool) -> pd.Series:
    """Return which rows are a station's. One that has the table to itself, and no `match`, has them all."""
    if claim.match:
        holds = (rows["station"] + " " + rows["stratum"]).map(lambda text: fold(claim.match or "") in fold(text))
        if holds.any() or shared or (rows[["station", "stratum"]] != "").any(axis=None):
            return holds.astype(bool)
    keys = {name_key(name) for name in claim.names}
    for column in ("station", "stratum") if shared else ("station",):
        if (named := rows[column].map(name_key).isin(keys)).any():
            return named
    return pd.Series(not shared or (rows["station"] == "").all(), rows.index)


def read_tallies(
    source: Source, stations: Mapping[str, Claim], window: Window
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """Read a table of tallies, with a row for each count.

    Args:
        source: The file.
        stations: Each station that names this file, under any key. A row that two of them claim is refused.
        window: The season's first and last day.

    Returns:
        Each station's `schemas.TALLIES` table, and the notes.
    """
    columns = [
        *time_columns(window),
        Column("station", aliases=("bank", "sonar", "side"), required=False),
        Column("stratum", aliases=("strata", "range stratum", "zone"), required=False),
        Column("aim", required=False),
        Column("bin", aliases=("range bin", "window", "range window"), required=False),
        Column("up", _ONE_WAY, ("upstream", "up count"), required=False),
        Column("down", _ONE_WAY, ("dn", "downstream", "down count"), required=False),
        Column("net", COUNT, ("net up", "net upstream", "net count", "count", "fish"), required=False),
    ]
    table = open_table(source, columns)
    rows, found = _rows(table, window), {}
    owner = pd.Series("", rows.index)
    for key, claim in stations.items():
        own = _claimed(rows, claim, shared=len(stations) > 1)
        for row in rows.index[own & (owner != "")]:
            message = f"this tally belongs to both {owner[row]} and {key}, and would count twice."
            raise table.error(
                f'{message} Give each a `match` that only its own strata hold, or a column "station".', row
            )
        owner, mine = owner.mask(own, key), rows[own]
        if mine.empty:
            message = f"no tally here is the station {key}'s. Check its name and `match`."
            table.note("warning", message, table.header.row, code="station-without-tallies")
        if mine["station"].nunique() > 1:
            mine = mine.assign(stratum=(mine["station"] + " " + mine["stratum"]).str.strip())
        refuse_overlaps(table, mine.reset_index(names="row"), "stratum")
        found[key] = mine[TALLIES.columns].astype(dict(TALLIES.types)).sort_values("time", ignore_index=True)
    for (station, stratum), spare in rows[owner == ""].groupby(["station", "stratum"]):
        message = (
            f'the {len(spare):,} tallies of "{f"{station} {stratum}".strip()}" match no station, and are in no total.'
        )
        table.note("warning", message, spare.index[0], code="tallies-match-no-station")
    return found, table.notes
