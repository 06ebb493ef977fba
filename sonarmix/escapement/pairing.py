"""Compare tower with sonar, in the periods that both counted."""

import math

import numpy as np
import pandas as pd
from scipy.special import betaincinv, stdtrit

from sonarmix import schemas
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.expansion import tower_watch
from sonarmix.escapement.periods import reaches, sonar_counts
from sonarmix.escapement.variance import Z95
from sonarmix.notes import Note


def tower_clarity(river: RiverData, species: str) -> pd.Series:
    """Return the worst clarity of each round in which the tower counted a species across the river; NaN if unrated."""
    watch, _ = tower_watch(river, species)
    rounds = river.tower["time"].dt.floor(watch.rota.round)
    return river.tower.groupby(rounds)["clarity"].max().reindex(watch.whole_river.index)


def paired_periods(river: RiverData, fish: pd.DataFrame, min_length_mm: float) -> pd.DataFrame:
    """Return the `tower` and `sonar` counts, with `clarity`, for each `time` and `species` that both counted.

    `fish` are the river's rows of `SeasonEstimate.fish`; each is shared among the species by its probabilities. The
    sonar's count is scaled to the minutes of the tower's.
    """
    counts, tables = sonar_counts(river), []
    salmon = fish[reaches(fish, min_length_mm)] if len(fish) else fish
    for species in river.species:
        watch, seen = tower_watch(river, species)
        heard = counts.counts(salmon, salmon[f"p_{species}"]) if len(fish) else 0.0
        sonar = pd.Series((heard * counts.watch.scale).sum(axis=1), counts.watch.times)[counts.watch.whole_river.index]
        share = watch.whole_river
        tower = pd.Series((seen * watch.scale).sum(axis=1), watch.times)[share.index]
        paired = sonar.reindex(share.index.floor(counts.watch.rota.round)).to_numpy()
        both = {
            "species": species,
            "tower": tower * share,
            "clarity": tower_clarity(river, species),
            "sonar": paired * share,
        }
        tables.append(pd.DataFrame(both, index=share.index).dropna(subset="sonar").reset_index())
    pairs = pd.concat(tables).sort_values("time", kind="stable", ignore_index=True)
    # A period in which only some species were counted says nothing of the salmon as a whole.
    return pairs[pairs.groupby("time")["species"].transform("size") == len(river.species)]


def ratio_interval(tower: pd.Series, sonar: pd.Series) -> tuple[float, float, float]:
    """Return sonar over tower with its 95% interval, from the counts of independent clusters.

    The sonar's share of all fish gets a Clopper-Pearson interval on an effective sample size, which shrinks as the
    clusters disagree with each other (Korn and Graubard 1998). This holds up when either count is 0.
    """
    seen_tower, seen_sonar = max(tower.sum(), 0.0), max(sonar.sum(), 0.0)
    fish, clusters = seen_tower + seen_sonar, len(tower)
    if fish == 0:
        return math.nan, math.nan, math.nan
    share, effective = seen_sonar / fish, fish
    if clusters > 1 and 0 < share < 1:
        variance = clusters / (clusters - 1) * np.sum((sonar - share * (tower + sonar)) ** 2) / fish**2
        widened = variance * (stdtrit(clusters - 1, 0.975) / Z95) ** 2
        effective = share * (1 - share) / max(widened, share * (1 - share) / fish)
    hits, misses = effective * share, effective * (1 - share)
    lower = betaincinv(hits, misses + 1, 0.025) if hits > 0 else 0.0
    upper = betaincinv(hits + 1, misses, 0.975) if misses > 0 else 1.0
    ratio, low, high = (p / (1 - p) if p < 1 else math.inf for p in (share, lower, upper))
    return ratio, low, high


def clusters(pairs: pd.DataFrame) -> pd.Series:
    """Return each pair's independent unit: its day, since water and crews change daily, or with few days its period."""
    day = pairs["time"].dt.normalize()
    return day if day.nunique() > 2 else pairs["time"]


def _row(by: str, group: str, pairs: pd.DataFrame) -> tuple[object, ...]:
    sums = pairs.groupby(clusters(pairs))[["tower", "sonar"]].sum()
    ratio, lower, upper = ratio_interval(sums["tower"], sums["sonar"])
    return by, group, pairs["time"].nunique(), *sums.sum(), ratio, lower, upper, bool(lower > 1 or upper < 1)


def compare(pairs: pd.DataFrame) -> pd.DataFrame:
    """Return the ratio over all of `paired_periods`, and by species, clarity, week and day."""
    day = pairs["time"].dt.normalize()
    groupings = {
        "all": pd.Series("salmon", index=pairs.index),
        "species": pairs["species"],
        "clarity": pairs["clarity"].map(lambda rating: "unrated" if pd.isna(rating) else f"{rating:g}"),
        "week": (day - pd.to_timedelta(day.dt.day_of_week, unit="D")).dt.strftime("%Y-%m-%d"),
        "day": day.dt.strftime("%Y-%m-%d"),
    }
    rows = [_row(by, str(group), part) for by, keys in groupings.items() for group, part in pairs.groupby(keys)]
    return pd.DataFrame(rows, columns=schemas.TOWER_AGAINST_SONAR.columns)


def disagreement(river: str, comparison: pd.DataFrame) -> list[Note]:
    """Warn if the interval of the ratio from `compare` excludes 1 overall, at some clarity or in some week."""
    wording = {"all": "overall", "clarity": "at clarity {}", "week": "in the weeks from {}"}
    apart = comparison[comparison["disagree"] & comparison["by"].isin(wording)]
    if apart.empty:
        return []
    overall = comparison.iloc[0]
    where = "; ".join(wording[by].format(", ".join(rows["group"])) for by, rows in apart.groupby("by", sort=False))
    message = (
        f"{river}: tower and sonar disagree {where}. In the {overall['periods']} periods that both counted, the tower "
        f"saw {overall['tower']:,.0f} salmon and the sonar {overall['sonar']:,.0f} (ratio {overall['ratio']:.2f}, 95% "
        f"interval {overall['lower95']:.2f} to {overall['upper95']:.2f}). Neither was rescaled in the reported "
        "total, and its interval does not cover this difference."
    )
    if overall["ratio"] < 1:
        message += " Expect a ratio a little under 1, since the sonar leaves out salmon below its cut-off."
    return [Note("warning", message, code="tower-sonar-disagree")]
