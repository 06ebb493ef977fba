"""Count the run so far: sonar fish split by length, with tower counts beside them and no model.

Also finds what a camp should know before it sends the count: silent sonars and missing hours.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.expansion import expand_tower
from sonarmix.escapement.gaps import choose_source, in_order_of_use, moving_average, whole_days
from sonarmix.escapement.parts import HOUR, PERIOD
from sonarmix.escapement.periods import reaches, sonar_counts
from sonarmix.escapement.rules import Rules
from sonarmix.escapement.subsample import sampled_stations, with_stand_ins
from sonarmix.escapement.variance import Estimate

DAY = pd.Timedelta(days=1)
STOP_AFTER_DAYS = 3
# Its column of `hours`, beside the stations', one of which may well be named "Tower".
TOWER = "the tower"
SILENT_AFTER_HOURS = 3


@dataclass(frozen=True, eq=False)
class InSeason:
    """Holds one river's count up to the moment `until`, which ends the report's day or falls within it.

    `groups` is a `schemas.IN_SEASON_DAYS` table of `large` and `small` sonar fish and each species at the tower. `run`
    is one of the river's first species, each day from a weir, else the tower, else the sonar's large fish (all its
    salmon, on a river of one species), else the agency's own estimate, else the moving average.
    `hours` says for each hour so far (rows) whether the tower and each station (columns) counted in it.
    """

    river: RiverData
    until: pd.Timestamp
    groups: pd.DataFrame
    run: pd.DataFrame
    hours: pd.DataFrame
    stop_rule_met: date | None

    @property
    def day(self) -> pd.Timestamp:
        """Return the day that the report is for."""
        return self.run["date"].iloc[-1]

    @property
    def day_is_over(self) -> bool:
        return self.until >= self.day + DAY

    @property
    def total(self) -> Estimate:
        """Return the run so far; NaN until some day has an estimate."""
        return Estimate(self.run["cumulative"].iloc[-1], self.run["cumulative_variance"].iloc[-1])

    @property
    def stop_is_early(self) -> bool:
        """Return whether the stop rule was met in the season's first half, when it may be only a lull."""
        met = self.stop_rule_met
        return met is not None and met - self.river.start < self.river.end - met

    @property
    def uncounted_days(self) -> int:
        """Return the number of finished days that `total` leaves out."""
        return int((self.run["estimate"].isna() & (self.run["date"] + DAY <= self.until)).sum())


def last_hour_with_data(river: RiverData) -> pd.Timestamp | None:
    """Return the end of the season's last hour in which anything was counted."""
    times = pd.concat([table["time"] for table in (river.tower, river.coverage, river.fish)])
    times = pd.concat([times, river.whole_days["date"] + DAY - HOUR])
    times = times[times.dt.normalize().isin(river.days)]
    return times.max().floor(HOUR) + HOUR if len(times) else None


def counted_until(last_hour: pd.Timestamp | None, river: RiverData, expected: pd.Timestamp) -> pd.Timestamp | None:
    """Return how far a report should reach, given the data's end and the time up to which data are `expected`.

    While the season is open, silence up to `expected` is missing time. Afterwards the last day with data ends it.
    """
    if last_hour is None:
        return None
    if expected <= river.days[-1] + DAY:
        return max(last_hour, expected)
    return last_hour.ceil(DAY)


def _sonar_days(fish: pd.DataFrame, river: RiverData, rules: Rules) -> pd.DataFrame:
    """Expand sonar fish to days. `raw` is every fish seen, even with one bank silent or too little time covered."""
    counts = sonar_counts(river)
    follows = (fish["role"] == "unmeasured") & fish["station"].isin(sampled_stations(river))
    uncounted = fish[(counts.own_cell[fish["row"]] < 0) & (fish["role"] != "sample") & ~follows]
    signs = pd.Series(np.where(uncounted["direction"] == "down", -1.0, 1.0), index=uncounted.index)
    seen = river.fish.loc[river.fish["role"] != "sample", "time"]
    watched = pd.concat([river.coverage["time"], seen]).dt.normalize().drop_duplicates()
    raw = signs.groupby(uncounted["time"].dt.normalize()).sum().reindex(watched, fill_value=0.0)
    expanded = counts.expand(fish, rules).set_index("date").reindex(raw.index)
    return expanded.assign(raw=raw + expanded["raw"].fillna(0)).rename_axis("date").reset_index()


def _series(by_source: dict[str, pd.DataFrame], days: pd.DatetimeIndex, rules: Rules) -> pd.DataFrame:
    """Return a row a day, with the running total. A day too thin to expand keeps its periods and raw count."""
    series = moving_average(choose_source(by_source, days), rules.inseason_gap_days)
    thin = pd.concat([table.assign(source=source) for source, table in by_source.items()])
    thin = thin.drop_duplicates("date").set_index("date").reindex(series.index)
    estimated = series["estimate"].notna()
    # A day whose variance is unknown makes the total's unknown too.
    variance = series["variance"].where(estimated, 0.0).cumsum(skipna=False)
    return series.assign(
        source=series["source"].where(estimated, thin["source"]).fillna("missing"),
        periods=series["periods"].fillna(thin["periods"]).fillna(0).astype(int),
        raw=series["raw"].fillna(thin["raw"]).round().astype("Int64"),
        cumulative=series["estimate"].cumsum().ffill(),
        cumulative_variance=variance.where(estimated.cummax()),
    ).reset_index()


def _hours(river: RiverData, until: pd.Timestamp) -> pd.DataFrame:
    """Return `InSeason.hours`."""
    hours = pd.date_range(river.start, until - PERIOD, freq=HOUR, unit="us")
    counted = {name: river.coverage.loc[river.coverage["station"] == name, "time"] for name in river.stations}
    if len(river.tower):
        counted[TOWER] = river.tower["time"]
    # A station that has its turn every other hour has not missed the hours between.
    rounds = {name: max(HOUR, river.rota.round) for name in river.stations} | {TOWER: HOUR}
    covered = {name: hours.floor(rounds[name]).isin(times.dt.floor(rounds[name])) for name, times in counted.items()}
    return pd.DataFrame(covered, index=hours)


def _stop_rule_met(run: pd.DataFrame, seen: pd.Series) -> date | None:
    """Return the day that completed the present spell of three counted days with no net upstream fish, if any.

    The run must have begun. `seen` is true for days on which any source saw net upstream fish. An averaged or missing
    day breaks a spell.
    """
    empty = (run["source"].isin(["weir", "tower", "sonar"]) & (run["estimate"] <= 0) & ~seen.to_numpy()).to_numpy()
    spell = int(np.cumprod(empty[::-1]).sum())
    if spell < STOP_AFTER_DAYS or not (run["estimate"] > 0).any():
        return None
    return run["date"].iloc[len(run) - spell + STOP_AFTER_DAYS - 1].date()


def estimate_inseason(river: RiverData, rules: Rules, until: pd.Timestamp) -> InSeason:
    """Return one river's daily counts and its run so far.

    Nothing after the day of `until` is used, so the report of a past day comes out as it did then.
    """
    days = river.days[river.days < until]
    river = with_stand_ins(river.between(days[0], days[-1] + DAY))
    salmon = river.fish[reaches(river.fish, rules.min_length_mm)]
    large = salmon["sonar_mm"] >= rules.large_mm
    if len(river.species) > 1:
        large = (salmon["label"] == river.species[0]) | (large & (salmon["label"] == ""))
    sonar = {"large": _sonar_days(salmon[large], river, rules), "small": _sonar_days(salmon[~large], river, rules)}
    tower = {name: expand_tower(river, name, rules) for name in river.species}
    weir = {name: whole_days(river, name) for name in river.species}

    groups = [
        _series({"sonar": table}, days, rules).assign(group=name) for name, table in sonar.items() if river.stations
    ]
    if len(river.tower) or len(river.whole_days) or not river.stations:
        groups += [
            _series(in_order_of_use(weir[name], tower=tower[name]), days, rules).assign(group=name) for name in tower
        ]

    sampled = {"tower": tower[river.species[0]]}
    if river.sonar_in_totals:
        sampled["sonar"] = sonar["large"] if len(river.species) > 1 else _sonar_days(salmon, river, rules)
    sources = in_order_of_use(weir[river.species[0]], **sampled)
    run = _series(sources, days, rules).assign(group=river.species[0])[schemas.IN_SEASON_DAYS.columns]
    whole = run[run["date"] + DAY <= until]
    seen = pd.concat([table.loc[table["raw"] > 0, "date"] for table in sources.values()])
    # A fish on the unfinished day already shows that the run is not over.
    resumed = run["date"].iloc[len(whole) :].isin(seen).any()
    return InSeason(
        river=river,
        until=min(until, days[-1] + DAY),
        groups=schemas.IN_SEASON_DAYS.check(pd.concat(groups))[schemas.IN_SEASON_DAYS.columns].sort_values(
            "date", kind="stable", ignore_index=True
        ),
        run=run,
        hours=_hours(river, min(until, days[-1] + DAY)),
        stop_rule_met=None if resumed else _stop_rule_met(whole, whole["date"].isin(seen)),
    )


def silent_since(count: InSeason) -> dict[str, pd.Timestamp]:
    """Return the stations that have covered nothing for the last few hours, each with its first silent hour."""
    silent = {}
    for station, covered in count.hours[list(count.river.stations)].items():
        hours = int(np.cumprod(~covered.to_numpy()[::-1]).sum())
        if hours >= SILENT_AFTER_HOURS:
            silent[str(station)] = covered.index[-hours]
    return silent


def missing_hours(count: InSeason, day: pd.Timestamp) -> dict[str, list[tuple[int, int]]]:
    """Return the first and last hour of each stretch of a day that a station, or the tower, missed."""
    missing = {}
    for name, covered in count.hours[day : day + 23 * HOUR].items():
        edges = np.flatnonzero(np.diff(~covered.to_numpy(), prepend=False, append=False)).reshape(-1, 2)
        if len(edges):
            missing[str(name)] = [(int(first), int(stop) - 1) for first, stop in edges]
    return missing
