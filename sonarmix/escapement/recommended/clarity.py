"""Estimate the share of salmon that a tower sees at each water clarity, from the periods that a sonar also counted.

Murky water cannot affect a sonar, so it is the yardstick. Of all the salmon that the two counted at one clarity, the
tower's part has log odds of log(share seen). Neighbouring ratings have like shares, so a rating with few paired
periods, or none, borrows from the others and is the less sure.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from sonarmix.arrays import FloatArray
from sonarmix.escapement.pairing import clusters, ratio_interval
from sonarmix.escapement.variance import Z95
from sonarmix.inference.fit import Search
from sonarmix.inference.variational import SHARE, Counts, Gaussian, condition, settled_sites

MIN_PAIRED_FISH = 20
# Prior SDs of log(share seen): in the clearest water, and of its change from one rating to the next.
_CLEAREST_SD, _STEP_SD = 1.0, 0.5
# Until the pairs say otherwise, they scatter as two independent counts do. That is worth this many days of them.
_USUAL_DAYS = 3


@dataclass(frozen=True, eq=False)
class Detection:
    """Holds draws of the share of salmon `seen` by a tower, shaped (draw, rating).

    `paired` has the `periods` and the `tower` and `sonar` counts behind each rating, and the ratings as its index, NaN
    being unrated. `dispersion` is the pairs' variance over a binomial's.
    """

    paired: pd.DataFrame
    seen: FloatArray
    dispersion: float
    search: Search

    def passed(self, counted: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Draw the salmon that passed, shaped (draw, day), while the tower `counted` these, shaped (rating, day)."""
        variance = self.dispersion * (1 + self.seen) / self.seen**2 @ np.abs(counted)
        return rng.normal(1 / self.seen @ counted, np.sqrt(variance))


def _prior(ratings: FloatArray) -> Gaussian:
    """Return the prior of log(share seen): a random walk over the ratings, with unrated water a step from clear."""
    unrated = np.isnan(ratings)
    steps = np.nan_to_num(ratings - np.fmin.reduce(ratings))
    walk = np.minimum.outer(steps, steps) + np.diag(unrated)
    return Gaussian(np.zeros(len(ratings)), _CLEAREST_SD**2 + _STEP_SD**2 * walk)


def _dispersion(pairs: pd.DataFrame) -> tuple[float, float]:
    """Return the variance of the tower's part between like days, over a binomial's, and its degrees of freedom.

    Big days weigh most, as they do in the estimate, so a crew's or a day's own effect is not averaged away.
    """
    days = pairs.groupby([pairs["clarity"].fillna(-np.inf), clusters(pairs)])[["tower", "sonar"]].sum().clip(lower=0)
    tower, both = days["tower"], days.sum(axis=1)
    all_tower, all_both = (counts.groupby(level=0).transform("sum") for counts in (tower, both))
    part = (all_tower + 0.5) / (all_both + 1)
    weight = (both * part * (1 - part) * (1 - both / all_both)).fillna(0)
    if not weight.sum() > 0:
        return 1.0, _USUAL_DAYS
    found = ((tower - both * all_tower / all_both) ** 2).sum() / weight.sum()
    degrees = weight.sum() ** 2 / (weight**2).sum() - 1
    return (degrees * found + _USUAL_DAYS) / (degrees + _USUAL_DAYS), degrees + _USUAL_DAYS


def why_no_yardstick(pairs: pd.DataFrame, per_mark: FloatArray) -> str:
    """Return why these pairs cannot show what the tower misses, or "" if they can. See `fit_detection`."""
    sums = pairs.groupby(clusters(pairs))[["tower", "sonar"]].sum()
    if sums["sonar"].sum() < MIN_PAIRED_FISH:
        return f"the sonar saw under {MIN_PAIRED_FISH} salmon in the periods that both counted"
    if ratio_interval(sums["tower"], sums["sonar"] * per_mark.mean())[2] < 1:
        return "the tower saw more salmon than the sonar, so the sonar cannot show what the tower misses"
    return ""


def fit_detection(pairs: pd.DataFrame, ratings: pd.Series, per_mark: FloatArray, rng: np.random.Generator) -> Detection:
    """Fit the share of salmon that the tower sees at each clarity.

    Args:
        pairs: From `pairing.paired_periods`. The species are taken together.
        ratings: The clarity of every tower count, paired or not.
        per_mark: Draws of the salmon that passed for each that the sonar counted, given its cut-off and its audit.
        rng: Draws the shares, one set for each of `per_mark`.
    """
    index = pd.Index(np.unique(ratings.to_numpy(dtype=float)), name="clarity")
    by_rating = pairs.groupby("clarity", dropna=False)
    paired = by_rating.agg(periods=("time", "nunique"), tower=("tower", "sum"), sonar=("sonar", "sum"))
    paired = paired.reindex(index, fill_value=0)
    tower, sonar = (paired[source].clip(lower=0).to_numpy(dtype=float) for source in ("tower", "sonar"))
    dispersion, degrees = _dispersion(pairs)
    # The dispersion is itself an estimate, so the interval is widened to Student's.
    counts = Counts(tower, tower + sonar, dispersion * (stdtrit(degrees, 0.975) / Z95) ** 2)
    prior = _prior(index.to_numpy())
    sites, search = settled_sites(prior, counts, SHARE)
    of_marks = np.exp(condition(prior, sites).draws(len(per_mark), rng))
    return Detection(paired, of_marks / per_mark[:, None], dispersion, search)
