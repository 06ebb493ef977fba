"""Split an escapement by sex and age, from carcass samples."""

import math

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sonarmix import schemas
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.variance import Estimate, product, proportion

# The share of females among live Chinook over their share among carcasses (Doxey 2004).
CARCASS_BIAS = {"chena": Estimate(0.708, 0.018), "salcha": Estimate(0.867, 0.030)}
OBJECTIVE_POINTS = 6
PLANNED_UNREADABLE = 0.15
_UNKNOWN = Estimate(math.nan, math.nan)


def carcass_bias(river: RiverData, species: str) -> Estimate | None:
    """Return the factor that turns the share of females among carcasses into that among live fish.

    It is the river's own for its first species, else the published one, and None where there is neither.
    """
    if river.carcass_bias and species == river.species[0]:
        return Estimate(*river.carcass_bias)
    return CARCASS_BIAS.get(river.name.lower()) if species == "chinook" else None


def total_age(age: str) -> int:
    """Return the years since the brood year.

    A 1.3 fish spent a winter in the gravel, one in the river, three at sea.
    """
    freshwater, ocean = age.split(".")
    return int(freshwater) + int(ocean) + 1


def _sex_shares(sexed: pd.DataFrame, bias: Estimate | None) -> dict[str, Estimate]:
    """Return each sex's share of the live fish."""
    female = proportion(int((sexed["sex"] == "female").sum()), len(sexed))
    if bias:
        female = product(female, bias)
    share = min(female.value, 1.0)
    return {"male": Estimate(1 - share, female.variance), "female": Estimate(share, female.variance)}


def _share_aged(samples: pd.DataFrame, age: str) -> Estimate:
    """Return one age's share of the samples that could be aged."""
    aged = int(samples["age"].notna().sum())
    return proportion(int((samples["age"] == age).sum()), aged) if aged else _UNKNOWN


def _sexes_together(sexes: dict[str, Estimate], ages: dict[str, Estimate]) -> Estimate:
    """Return an age's share of all fish. The two sex shares sum to 1, so their error counts once, on the difference."""
    present = [sex for sex, share in sexes.items() if share.value > 0]
    if len(present) == 1:
        return ages[present[0]]
    between = (ages["female"].value - ages["male"].value) ** 2 * sexes["female"].variance
    return Estimate(
        sum(sexes[sex].value * ages[sex].value for sex in present),
        between + sum(sexes[sex].value ** 2 * ages[sex].variance for sex in present),
    )


def _row(sex: str, age: str | None, samples: pd.DataFrame, share: Estimate, fish: Estimate) -> tuple[object, ...]:
    lengths_mm = samples["length_mm"]
    years = total_age(age) if age else None
    return (
        sex,
        age or "all",
        years,
        len(samples),
        share.value,
        share.se,
        fish.value,
        fish.se,
        lengths_mm.mean(),
        lengths_mm.sem(),
    )


def compose(carcasses: pd.DataFrame, escapement: Estimate, bias: Estimate | None) -> pd.DataFrame:
    """Return one species' escapement by sex and age, as a `schemas.COMPOSITION` table.

    Args:
        carcasses: Rows of `schemas.CARCASSES`, all of known sex.
        escapement: The total to split, in fish.
        bias: The correction from `carcass_bias`, if any.
    """
    sexes = _sex_shares(carcasses, bias)
    by_sex = {sex: carcasses[carcasses["sex"] == sex] for sex in sexes}
    ages = sorted(carcasses["age"].dropna().unique(), key=lambda age: (total_age(age), age))
    rows = []
    for sex, samples in by_sex.items():
        of_sex = product(sexes[sex], escapement)
        rows.append(_row(sex, None, samples, sexes[sex], of_sex))
        for age in ages:
            if len(of_age := samples[samples["age"] == age]):
                share = _share_aged(samples, age)
                rows.append(_row(sex, age, of_age, share, product(share, of_sex)))
    for age in ages:
        share = _sexes_together(sexes, {sex: _share_aged(samples, age) for sex, samples in by_sex.items()})
        rows.append(_row("all", age, carcasses[carcasses["age"] == age], share, product(share, escapement)))
    return pd.DataFrame(rows, columns=schemas.COMPOSITION.columns).astype({"total_age": "Int64"})


def _thompson_constant(confidence: float = 0.95) -> float:
    """Return sample size times squared half-width, for the worst number of equal classes (Thompson 1987)."""
    classes = np.arange(2, 20)
    z = ndtri(1 - (1 - confidence) / (2 * classes))
    return float(np.max(z**2 * (1 / classes) * (1 - 1 / classes)))


def carcasses_needed(points: float = OBJECTIVE_POINTS, unreadable: float = PLANNED_UNREADABLE) -> int:
    """Return the carcasses to sample for all age shares to be within `points` of the truth, 95% of the time."""
    return round(_thompson_constant() / (points / 100) ** 2 / (1 - unreadable))


def sample_adequacy(carcasses: pd.DataFrame) -> dict[str, object]:
    """Return how a sample stands against the objective, and the carcasses it takes with scales as readable."""
    aged = int(carcasses["age"].notna().sum())
    unreadable = 1 - aged / len(carcasses) if aged else PLANNED_UNREADABLE
    return {
        "carcasses": len(carcasses),
        "aged": aged,
        "within_points": 100 * math.sqrt(_thompson_constant() / aged) if aged else math.nan,
        "objective_met": aged >= carcasses_needed(unreadable=0),
        "carcasses_needed": carcasses_needed(unreadable=unreadable),
    }
