"""Split an escapement by sex and age from fish that were sampled as they passed, weighting them by passage."""

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.escapement.composition import total_age
from sonarmix.escapement.variance import Estimate, product, proportion, total

STRATUM_DAYS = 14
MIN_STRATUM_SAMPLES = 10
# Fortnights begin on day 153 of the year, as those behind the published shares of the Kuskokwim's weirs do.
_FIRST_FORTNIGHT = pd.Timedelta(days=152)


def time_strata(days: pd.DatetimeIndex, sampled: pd.Series) -> pd.Series:
    """Number each day's stratum of time, given the date of each sample.

    Samples are grouped by fortnights of the calendar, so that the shares do not move with the season's `start`. Too
    small a group joins the one sampled nearest to it. Each day then goes with its nearest sample, the earlier of two.
    """
    dates = np.sort(sampled.clip(days[0], days[-1]).to_numpy())
    group = (dates - (pd.Timestamp(days[0].year, 1, 1) + _FIRST_FORTNIGHT).to_numpy()) // np.timedelta64(
        STRATUM_DAYS, "D"
    )
    while True:
        _, first, group, sizes = np.unique(group, return_index=True, return_inverse=True, return_counts=True)
        if len(sizes) == 1 or sizes.min() >= MIN_STRATUM_SAMPLES:
            break
        thin, gaps = sizes.argmin(), dates[first[1:]] - dates[first[1:] - 1]
        earlier = thin == len(gaps) or (thin > 0 and gaps[thin - 1] <= gaps[thin])
        group[group == thin] += -1 if earlier else 1
    return pd.Series(group[np.abs(days.to_numpy()[:, None] - dates).argmin(axis=1)], days)


class _Sample:
    """Holds sampled fish in strata of time, and each stratum's passage."""

    def __init__(self, fish: pd.DataFrame, daily: pd.DataFrame, escapement: Estimate) -> None:
        days = pd.DatetimeIndex(daily["date"])
        strata = time_strata(days, fish["date"])
        self.fish, self.stratum = fish, fish["date"].clip(days[0], days[-1]).map(strata)
        passage = daily.groupby(strata.to_numpy())[["estimate", "variance"]].sum()
        # The days' errors may go together, so the strata share out the total's variance.
        shares = passage["variance"] / passage["variance"].sum() if passage["variance"].sum() > 0 else 0.0
        self.passage = passage.assign(variance=shares * escapement.variance)
        self.weight = self.stratum.map(passage["estimate"] / self.stratum.value_counts())

    def fish_in(self, members: pd.Series) -> Estimate:
        """Return the fish of one class: each stratum's passage times that class's share of its sample."""
        return total(
            product(Estimate(*self.passage.loc[stratum]), proportion(int(of.sum()), len(of)))
            for stratum, of in members.groupby(self.stratum)
        )

    def mean(self, values: pd.Series, among: pd.Series) -> Estimate:
        """Return the passage-weighted mean of `values` among some of the fish, with a ratio's linearised variance."""
        among = among & values.notna()
        if not (fish := self.weight[among].sum()) > 0:
            return Estimate(np.nan, np.nan)
        mean = (self.weight * values)[among].sum() / fish
        by_stratum = ((values - mean) / fish).where(among, 0.0).groupby(self.stratum)
        sampling = (self.passage["estimate"] ** 2 * by_stratum.var() / by_stratum.size()).sum(skipna=False)
        variance = sampling + (self.passage["variance"] * by_stratum.mean() ** 2).sum(skipna=False)
        return Estimate(mean, variance if among.sum() > 1 else np.nan)

    def row(self, sex: str, age: str | None) -> tuple[object, ...]:
        """Return one class's row of `schemas.COMPOSITION`."""
        everyone = pd.Series(True, self.fish.index)
        of_sex = everyone if sex == "all" else self.fish["sex"] == sex
        members = of_sex & (self.fish["age"] == age) if age else of_sex
        share, fish = self.mean(members.astype(float), of_sex if age else everyone), self.fish_in(members)
        length_mm = self.mean(self.fish["length_mm"], members)
        figures = (figure for one in (share, fish, length_mm) for figure in (one.value, one.se))
        return sex, age or "all", total_age(age) if age else None, int(members.sum()), *figures


def compose_by_passage(samples: pd.DataFrame, daily: pd.DataFrame, escapement: Estimate) -> pd.DataFrame:
    """Return one species' escapement by sex and age, as a `schemas.COMPOSITION` table.

    The rows of each sex rest on every fish, and those of each age on the fish that could be aged.

    Args:
        samples: Rows of `schemas.CARCASSES`, all of known sex and date.
        daily: The run's rows of `schemas.DAILY_ESTIMATES`.
        escapement: The total of those days.
    """
    sexed, aged = _Sample(samples, daily, escapement), samples.dropna(subset="age")
    by_age = _Sample(aged, daily, escapement) if len(aged) else None
    ages = sorted(aged["age"].unique(), key=lambda age: (total_age(age), age))
    rows = []
    for sex in ("male", "female", "all"):
        rows += [] if sex == "all" else [sexed.row(sex, None)]
        present = set(aged["age"] if sex == "all" else aged.loc[aged["sex"] == sex, "age"])
        rows += [by_age.row(sex, age) for age in ages if by_age and age in present]
    return pd.DataFrame(rows, columns=schemas.COMPOSITION.columns).astype({"total_age": "Int64"})


def unsampled_share(samples: pd.DataFrame, daily: pd.DataFrame) -> float:
    """Return the share of the run that passed over a week from any sample."""
    apart = np.abs(daily["date"].to_numpy()[:, None] - samples["date"].unique().to_numpy()).min(axis=1)
    passage = daily["estimate"].clip(lower=0)
    return float(passage[apart > np.timedelta64(STRATUM_DAYS // 2, "D")].sum() / max(passage.sum(), 1))
