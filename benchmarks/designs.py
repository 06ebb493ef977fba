"""Bias and interval coverage of the season's total under each sampling design, on simulated seasons.

    python -m benchmarks.designs [--seasons 100] [--designs tower_10_minutes ...]

With `--designs`, the saved rows of the other designs are kept.

A season is 28 days of one species, about 12,000 fish. Passage follows a bell, a daily rhythm, day-to-day pulses and
surges that last an hour or two, and comes in schools; 4% of fish go downstream. None of that is the estimators' model.
"""

import argparse
import json
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.record import RESULTS, record
from sonarmix import schemas
from sonarmix.escapement import plan
from sonarmix.escapement.data import RiverData, SeasonData
from sonarmix.escapement.recommended.season import fit_season
from sonarmix.escapement.rules import preset
from sonarmix.escapement.variance import Estimate
from sonarmix.escapement.weighted_composition import compose_by_passage
from sonarmix.inference.fit import run_directly
from sonarmix.season.sonar import StationCounts, stack, with_sonar
from sonarmix.tables.marks import Marks

DAYS, SLOT_MINUTES, HOUR_SLOTS = 28, 5, 12
HOURS = pd.date_range("2025-07-01", periods=24 * DAYS, freq="h", unit="us")
RIVER = RiverData("Simulated", HOURS[0].date(), HOURS[-1].date(), ("sockeye",))
RULES = preset("plan")


def wander(rng, size, sd, memory):
    """Return a lognormal factor of mean 1, whose log remembers its past for `memory` steps."""
    keep = np.exp(-1 / memory)
    return np.exp(sd * lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=size + 200))[200:] - sd**2 / 2)


def passage(rng, shares, fish=12_000):
    """Return the fish going up and down, shaped (direction, part, hour, five minutes)."""
    day = np.arange(len(HOURS) * HOUR_SLOTS) / (24 * HOUR_SLOTS)
    rate = np.exp(-0.5 * ((day - rng.normal(14, 2)) / 6) ** 2) * (1 + 0.4 * np.sin(2 * np.pi * day))
    rate *= wander(rng, len(day), 0.4, 2 * 24 * HOUR_SLOTS) * wander(rng, len(day), 0.4, 1.5 * HOUR_SLOTS)
    by_part = np.array([share * wander(rng, len(day), 0.25, 6 * HOUR_SLOTS) for share in shares])
    mean = fish * rate / rate.sum() * by_part
    up = rng.poisson(rng.gamma(mean / 0.5, 0.5))
    return np.stack([up, rng.poisson(0.04 * mean)]).reshape(2, len(shares), len(HOURS), HOUR_SLOTS)


def net(fish):
    return fish[0] - fish[1]


def minutes(count):
    return pd.to_timedelta(count, unit="min")


def tower(fish, slots, counted, banks=("",)):
    rows = [
        pd.DataFrame({"time": HOURS + minutes(SLOT_MINUTES * at.start), "count": net(fish)[part, :, at].sum(axis=1)})
        .assign(species="sockeye", clarity=1.0, bank=bank, minutes=SLOT_MINUTES * (at.stop - at.start))
        .loc[counted[part]]
        for part, (bank, at) in enumerate(zip(banks, slots, strict=True))
    ]
    return replace(RIVER, tower=pd.concat(rows)), net(fish).sum()


def tower_10_minutes(rng):
    return tower(passage(rng, [1]), [slice(0, 2)], np.ones((1, len(HOURS)), bool))


def tower_two_banks(rng):
    """Ten minutes on each bank in turn, and a tenth of each bank's counts lost."""
    counted = rng.random((2, len(HOURS))) > 0.1
    return tower(passage(rng, [0.7, 0.3]), [slice(0, 2), slice(2, 4)], counted, ("left", "right"))


def tower_no_nights(rng):
    """Nobody counts from 00:00 to 03:59, when more fish than usual pass. The total is expected to err."""
    return tower(passage(rng, [1]), [slice(0, 2)], np.array([HOURS.hour >= 4]))


def weir(rng):
    """The agency fills two floods, of 2 and 3 days, with a straight line. One more day is left blank."""
    days = pd.Series(net(passage(rng, [1])).reshape(DAYS, -1).sum(axis=1), HOURS[::24], float)
    first, second, blank = rng.integers(2, 9), rng.integers(12, 18), rng.integers(22, 26)
    flooded = np.isin(np.arange(DAYS), [first, first + 1, second, second + 1, second + 2])
    table = pd.DataFrame({"count": days.mask(flooded).interpolate(), "counted": ~flooded, "species": "sockeye"})
    return replace(RIVER, whole_days=table.drop(days.index[blank]).reset_index(names="date")), days.sum()


def each_fish(fish, part, at, hours):
    """Return a row for each fish that passed one part in these slots of these hours."""
    seen = np.zeros_like(fish[:, part])
    seen[:, hours, at] = fish[:, part][:, hours, at]
    way, hour, slot = (np.repeat(index, seen[seen > 0]) for index in np.nonzero(seen))
    time = HOURS[hour] + minutes(SLOT_MINUTES * slot + 1)
    return pd.DataFrame({"time": time, "direction": np.array(["up", "down"])[way], "hour": hour})


def marks(fish, part, at, hours, stratum="", sonar_mm=600.0):
    start = HOURS[hours] + minutes(SLOT_MINUTES * at.start)
    files = pd.DataFrame({"start": start, "end": start + minutes(SLOT_MINUTES * (at.stop - at.start))})
    files["source"] = [f"{stratum}#{hour}" for hour in np.flatnonzero(hours)]
    rows = each_fish(fish, part, at, hours)
    rows = rows.assign(source=[f"{stratum}#{hour}" for hour in rows["hour"]], sonar_mm=sonar_mm, species="")
    return rows.assign(stratum=stratum), files.assign(stratum=stratum)


def joined(*parts):
    fish, files = zip(*parts, strict=True)
    files = stack(list(files), schemas.MARKED_FILES.empty()).sort_values("start", ignore_index=True)
    return Marks(stack(list(fish), schemas.MARKED_FISH.empty()), files, [])


def sonar(**stations):
    return with_sonar(replace(RIVER, stations=tuple(stations)), stations, RULES)[0]


def range_strata(rng):
    """One sonar steps through three strata, 15 minutes each, and loses a twentieth of its files."""
    fish = passage(rng, [0.6, 0.3, 0.1])
    parts = [marks(fish, i, slice(3 * i, 3 * i + 3), rng.random(len(HOURS)) > 0.05, f"s{i}") for i in range(3)]
    return sonar(left=StationCounts(joined(*parts))), net(fish).sum()


def stations_in_turn(rng):
    """Two stations have 20 minutes of every other hour each."""
    fish = passage(rng, [0.6, 0.4])
    left, right = (StationCounts(joined(marks(fish, i, slice(0, 4), HOURS.hour % 2 == i))) for i in range(2))
    return sonar(left=left, right=right), net(fish).sum()


def with_residents(rng, shares, residents):
    """Return salmon, and short fish that keep their own rhythm and go down as often as a third of them go up."""
    salmon = passage(rng, shares)
    rate = np.reshape(residents, (-1, 1, 1)) / salmon[0, 0].size * wander(rng, len(HOURS), 0.4, 48)[:, None]
    return salmon, rng.poisson(np.stack([rate, rate / 3]) * np.ones(salmon.shape))


def unmeasured_marks(rng):
    """Twenty minutes an hour, in which one mark in five is measured and a quarter are too short."""
    salmon, short = with_residents(rng, [1], [4000])
    every = np.ones(len(HOURS), bool)
    (long, files), (small, _) = marks(salmon, 0, slice(0, 4), every), marks(short, 0, slice(0, 4), every, "", 300.0)
    fish = pd.concat([long, small], ignore_index=True)
    fish["sonar_mm"] = fish["sonar_mm"].where(rng.random(len(fish)) < 0.2)
    return sonar(left=StationCounts(joined((fish, files)))), net(salmon).sum()


def tallies(rng):
    """Three strata, 5 minutes of each tallied an hour. Every third hour, up to 20 fish of ten minutes are measured."""
    salmon, short = with_residents(rng, [3, 1.5, 0.5], [20_000, 5000, 1000])
    counts, samples = [], []
    for part in range(3):
        up, down = (salmon + short)[:, part, :, 2 * part]
        counts.append(pd.DataFrame({"time": HOURS + minutes(10 * part), "up": up, "down": down, "stratum": f"s{part}"}))
        at, hours = slice(2 * part, 2 * part + 2), HOURS.hour % 3 == 2
        fish = pd.concat(
            [each_fish(of, part, at, hours).assign(sonar_mm=mm) for of, mm in ((salmon, 600), (short, 300))]
        )
        samples.append(fish.sample(frac=1, random_state=rng).groupby("hour").head(20).assign(stratum=f"s{part}"))
    lengths = Marks(stack(samples, schemas.MARKED_FISH.empty()).assign(species=""), schemas.MARKED_FILES.empty(), [])
    table = pd.concat(counts).assign(minutes=5.0).sort_values("time")
    return sonar(left=StationCounts(lengths, tallies=table)), net(salmon).sum()


def weighted_ages(rng):
    """Return the females of a run that turns from 25% to 60% female, from 15 fish a day whatever the passage."""
    days = pd.DataFrame({"date": HOURS[::24], "estimate": net(passage(rng, [1])).reshape(DAYS, -1).sum(axis=1)})
    females = rng.binomial(days["estimate"].clip(lower=0), np.linspace(0.25, 0.6, DAYS))
    sampled = days["estimate"].clip(0, 15).to_numpy()
    found = rng.hypergeometric(females, days["estimate"].clip(lower=0) - females, sampled)
    sexes = np.concatenate([["female"] * k + ["male"] * (n - k) for k, n in zip(found, sampled, strict=True)])
    fish = pd.DataFrame({"date": np.repeat(HOURS[::24], sampled), "sex": sexes, "age": None, "length_mm": 600.0})
    table = compose_by_passage(fish, days.assign(variance=0.0), Estimate(days["estimate"].sum(), 0.0))
    row = table[table["sex"] == "female"].iloc[0]
    return row["estimate"], *Estimate(row["estimate"], row["se"] ** 2).interval95, females.sum()


DESIGNS = {
    design.__name__: design
    for design in (
        tower_10_minutes, tower_two_banks, weir, range_strata, stations_in_turn, unmeasured_marks, tallies,
        weighted_ages, tower_no_nights,
    )
}  # fmt: skip


def trial(name, seed, methods=("plan", "recommended")):
    """Yield each method's estimate, its 95% limits and the truth, for one simulated season."""
    rng = np.random.default_rng([seed, *name.encode()])
    if name == "weighted_ages":
        yield "any", *weighted_ages(rng)
        return
    river, truth = DESIGNS[name](rng)
    for method in methods:
        season = SeasonData(2025, (river,), {})
        if method == "recommended":
            total = fit_season(season, preset(method), seed, run_directly, None).runs()[0].total()
        else:
            total = plan.estimate(season, preset(method), seed=seed).totals.iloc[0]
        yield method, total["estimate"], total["lower95"], total["upper95"], truth


def score(name, seasons, methods=("plan", "recommended")):
    """Return each method's relative bias, with its standard error, and its intervals' coverage and half-width."""
    rows = [row for seed in range(seasons) for row in trial(name, seed, methods)]
    trials = pd.DataFrame(rows, columns=["method", "estimate", "lower", "upper", "truth"])
    trials = trials.eval(
        "error = estimate / truth - 1\nheld = lower <= truth <= upper\nreach = (upper - lower) / 2 / truth"
    )
    return trials.groupby("method", as_index=False).agg(
        seasons=("error", "count"), bias=("error", "mean"), bias_se=("error", "sem"), coverage=("held", "mean"),
        half_width=("reach", "mean"),
    ).assign(design=name)  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seasons", type=int, default=100)
    parser.add_argument("--designs", nargs="+", choices=list(DESIGNS), default=list(DESIGNS))
    arguments = parser.parse_args()
    saved = RESULTS / "designs.json"
    rows = json.loads(saved.read_text("utf-8"))["figures"]["totals"] if saved.exists() else []
    tables = [
        score(name, arguments.seasons)
        if name in arguments.designs
        else pd.DataFrame([row for row in rows if row["design"] == name])
        for name in DESIGNS
    ]
    record("designs", totals=pd.concat(tables).round(4))


if __name__ == "__main__":
    main()
