"""Length priors from carcasses: for each river, species and sex, a hierarchy of yearly means."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sonarmix.arrays import FloatArray
from sonarmix.errors import InputError
from sonarmix.inference.fit import Fit
from sonarmix.models.priors import SEXES

MIN_LENGTH_MM = 200
MIN_CARCASSES = 5
_GROUP = ["river", "species", "sex"]
_PRIOR_MEAN_MM, _PRIOR_SD_MM = 500.0, 100.0


def _model(n: FloatArray, mean_mm: FloatArray, squares: FloatArray) -> None:
    """State the hierarchy in NumPyro, with every mean summed out, so that only the two SDs are sampled.

    `n` and `mean_mm` are shaped (group, year), this year first. `squares` is each group's sum of squares within years.
    """
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist

    between = numpyro.sample("between_years_sd_mm", dist.Uniform(0, 100).expand([len(n)]))
    within = numpyro.sample("sd_mm", dist.Uniform(0, 500).expand([len(n)]))
    # A year's observed mean is normal about the overall mean, with this precision.
    precision = n / (n * between[:, None] ** 2 + within[:, None] ** 2)
    variance = 1 / (_PRIOR_SD_MM**-2 + precision.sum(axis=1))
    overall = variance * (_PRIOR_MEAN_MM / _PRIOR_SD_MM**2 + (precision * mean_mm).sum(axis=1))
    by_year = jnp.log(jnp.where(n > 0, precision, 1)) - precision * (mean_mm - overall[:, None]) ** 2
    numpyro.factor(
        "means", (by_year.sum(axis=1) + jnp.log(variance) - ((overall - _PRIOR_MEAN_MM) / _PRIOR_SD_MM) ** 2) / 2
    )
    numpyro.factor("fish", -jnp.maximum(n - 1, 0).sum(axis=1) * jnp.log(within) - squares / (2 * within**2))

    borrowed = 1 - precision[:, 0] * between**2
    numpyro.deterministic("overall_mean_mm", overall)
    numpyro.deterministic("year_mean_mm", borrowed * overall + (1 - borrowed) * mean_mm[:, 0])
    numpyro.deterministic("year_mean_variance", borrowed * between**2 + borrowed**2 * variance)


def usable_carcasses(carcasses: pd.DataFrame) -> pd.DataFrame:
    """Return the sexed and measured rows of `schemas.CARCASSES`, in groups with enough of them to show a spread."""
    rows = carcasses[carcasses["sex"].isin(SEXES) & (carcasses["length_mm"] >= MIN_LENGTH_MM)]
    lengths = rows.groupby(_GROUP)["length_mm"]
    return rows[(lengths.transform("size") >= MIN_CARCASSES) & (lengths.transform("std") > 0)]


def fit_lengths(*, carcasses: pd.DataFrame, year: int, seed: int) -> Fit:
    """Fit the yearly mean lengths of each river, species and sex to a table of `schemas.CARCASSES`.

    Each draw holds, by group, the SDs between and within years, and the mean and variance of `year`'s mean length given
    those two. `length_priors` summarises them.
    """
    from sonarmix.inference.mcmc import Sampler, sample

    rows = usable_carcasses(carcasses)
    if rows.empty:
        raise InputError(
            f"No river has {MIN_CARCASSES} measured carcasses of one species and sex. Give `length_priors`."
        )
    lengths = rows.groupby([*_GROUP, "year"])["length_mm"]
    years = [year, *sorted(set(rows["year"]) - {year})]
    n, mean_mm, variance = (
        values.unstack("year").reindex(columns=years).fillna(0).astype(float)
        for values in (lengths.size(), lengths.mean(), lengths.var(ddof=0))
    )
    data = {"n": n.to_numpy(), "mean_mm": mean_mm.to_numpy(), "squares": (n * variance).sum(axis=1).to_numpy()}
    start = {"sd_mm": rows.groupby(_GROUP)["length_mm"].std().clip(upper=400).to_numpy()}
    fit = sample(_model, data, sampler=Sampler(warmup=200, target_accept=0.9, max_lengths=6), start=start, seed=seed)
    # A river's name may hold any character, so it goes last.
    labels = [f"{sex}/{species}/{river}" for river, species, sex in n.index]
    return replace(fit, dims={name: ["group"] for name in fit.draws}, coords={"group": labels})


def length_priors(fit: Fit) -> pd.DataFrame:
    """Summarise a `fit_lengths` as the mixture's priors: river, species, sex and `priors.LENGTH_COLUMNS`."""
    mean_mm, sd_mm = fit.pooled("year_mean_mm"), fit.pooled("sd_mm")
    return pd.DataFrame([label.split("/", 2)[::-1] for label in fit.coords["group"]], columns=_GROUP).assign(
        mean_mm=mean_mm.mean(axis=0),
        mean_se_mm=np.sqrt(mean_mm.var(axis=0) + fit.pooled("year_mean_variance").mean(axis=0)),
        sd_mm=sd_mm.mean(axis=0),
        sd_se_mm=sd_mm.std(axis=0),
    )
