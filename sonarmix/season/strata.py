"""Tell which stratum each of a station's marks belongs to, and follow a stratum through a change of name."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sonarmix.tables.reading.cells import name_key

if TYPE_CHECKING:
    from sonarmix.tables.marks import Marks

_STAMP = r"\d{4}-?\d\d-?\d\d(?:[_ T-]?\d{4,6})?|#\d+"
_MIN_SWITCHES = 3
_MIN_RANGED_FISH = 30


def _in_rotation(files: pd.DataFrame, keys: pd.Series) -> pd.Series:
    """Return the `keys` that the sonar steps through, and "" for the other files.

    A sonar steps through them if, on some day, most files follow one of another key without overlapping it. A window
    that was changed once is no stratum.
    """
    day = files["start"].dt.normalize()
    follows = ~(files["end"].shift() > files["start"] + pd.Timedelta(minutes=1)) & (
        files["start"] > files["start"].shift()
    )
    switches = (keys != keys.shift()) & (day == day.shift()) & follows
    by_day = switches.groupby(day)
    stepping = (by_day.transform("sum") >= _MIN_SWITCHES) & (by_day.transform("mean") >= 0.5)
    # A name that never comes round again is a serial number.
    recurring = stepping & (keys.groupby([day, keys]).transform("size") > 1)
    found = set(keys[recurring]) if (recurring.sum() >= stepping.sum() / 2) else set()
    return keys.where(keys.isin(found) & (len(found) > 1), "")


def _by_fish_ranges(files: pd.DataFrame, fish: pd.DataFrame) -> pd.Series:
    """Return strata by the minute at which files start, if the fish of two such minutes keep to different ranges."""
    slots = files["start"].dt.round("min").dt.strftime("minute %M").astype("str").fillna("")
    ranges_m = fish["range_m"].groupby(fish["source"].map(dict(zip(files["source"], slots, strict=True))))
    enough = ranges_m.count() >= _MIN_RANGED_FISH
    apart = ranges_m.quantile(0.05)[enough].max() > ranges_m.quantile(0.95)[enough].min()
    return _in_rotation(files, slots) if apart else pd.Series("", files.index, dtype="str")


def _own_strata(files: pd.DataFrame, fish: pd.DataFrame) -> pd.Series:
    """Return each marked file's stratum: the one stated, else by its range window, its name or its fish's ranges."""
    if (files["stratum"] != "").any():
        return files["stratum"]
    window = files[["range_start_m", "range_end_m"]].round()
    if window.notna().all(axis=None):
        labels = pd.Series([f"{near:g}-{far:g} m" for near, far in window.to_numpy()], files.index, dtype="str")
        if ((strata := _in_rotation(files, labels)) != "").any():
            return strata
    strata = _in_rotation(files, files["source"].str.replace(_STAMP, "", regex=True).str.strip("_- "))
    return strata if (strata != "").any() or "range_m" not in fish else _by_fish_ranges(files, fish)


def _at_the_same_minute(times: pd.Series, spans: pd.DataFrame) -> pd.Series:
    """Return the stratum that `spans` watched at each of these times, or else at that minute of the nearest hour."""

    def slots(moments: pd.Series) -> pd.DataFrame:
        return pd.DataFrame({"time": moments.dt.as_unit("us"), "slot": moments.dt.round("min").dt.minute})

    known = slots(spans["start"]).assign(stratum=spans["stratum"]).sort_values("time")
    wanted = slots(times.dropna()).sort_values("time")
    found = pd.merge_asof(wanted, known, on="time", by="slot", direction="nearest")["stratum"]
    return found.set_axis(wanted.index).reindex(times.index).fillna("")


def with_strata(marks: "Marks", tracked_spans: pd.DataFrame | None, *, look: bool = True) -> "Marks":
    """Return the marks with each file's and fish's `stratum`, which is "" throughout unless `look`.

    Where the station's recordings were tracked in strata, the marks take those, so that both speak of the same parts.
    """
    files = marks.files
    if files.empty:
        return marks
    if not look:
        strata = pd.Series("", files.index, dtype="str")
    elif tracked_spans is not None and (tracked_spans["stratum"] != "").any():
        by_name = dict(zip(tracked_spans["source"].str.casefold(), tracked_spans["stratum"], strict=True))
        strata = files["source"].str.casefold().map(by_name).fillna(_at_the_same_minute(files["start"], tracked_spans))
    else:
        strata = _own_strata(files, marks.fish)
    files = files.assign(stratum=strata.astype("str"))
    # Files of different strata may have one name, and only the stratum that their table gave to tell them apart.
    new = dict(zip(zip(files["source"], marks.files["stratum"], strict=True), files["stratum"], strict=True))
    of_fish = [new.get(key, key[1]) for key in zip(marks.fish["source"], marks.fish["stratum"], strict=True)]
    return replace(marks, files=files, fish=marks.fish.assign(stratum=pd.array(of_fish, dtype="str")))


def tallied_strata(fish: pd.DataFrame, tallies: pd.DataFrame) -> pd.Series:
    """Return each measured fish's stratum as the tallies name it: by its own name, else by the tally under way."""

    def key(name: str) -> str:
        return name_key(name).replace("stratum", "").replace("bin", "")

    names = {key(name): name for name in tallies["stratum"].unique()}
    strata = fish["stratum"].map(lambda name: names.get(key(name))).astype("str")
    if len(names) == 1 and "" in names:
        return strata.fillna("")
    if strata.isna().any() and len(tallies) and not tallies["time"].duplicated().any():
        latest = tallies.iloc[(tallies["time"].searchsorted(fish["time"], side="right") - 1).clip(0)].set_axis(
            fish.index
        )
        within = ((fish["time"] - latest["time"]) / pd.Timedelta(minutes=1)).between(0, latest["minutes"])
        unnamed = strata.isna() & ~fish["stratum"].isin(fish.loc[strata.notna(), "stratum"])
        strata = strata.fillna(latest["stratum"].where(within & unnamed))
    return strata.fillna(fish["stratum"])


def lasting_names(coverage: pd.DataFrame) -> dict[str, str]:
    """Return the name that each of one station's strata goes by for the whole season.

    A stratum that begins after another has ended has taken over its water, as when a window is moved. If that leaves
    only one, the station has no strata.
    """
    spans = coverage[coverage["stratum"] != ""].groupby("stratum")["time"].agg(["min", "max"]).sort_values("min")
    last_seen: dict[str, pd.Timestamp] = {}
    names = {}
    for stratum, first, last in spans.itertuples():
        ended = [name for name, time in last_seen.items() if time < first]
        # Of several that ended together, the successor keeps its forerunner's turn in the hour.
        apart = [(last_seen[name].minute != first.minute, first - last_seen[name]) for name in ended]
        names[stratum] = ended[min(np.arange(len(ended)), key=apart.__getitem__)] if ended else stratum
        last_seen[names[stratum]] = last
    return dict.fromkeys(names, "") if len(last_seen) == 1 else names
