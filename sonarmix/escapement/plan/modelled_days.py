"""Fill uncounted days from the run-timing curve, under the plan's or the agency's rules."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sonarmix.arrays import FloatArray
from sonarmix.escapement.data import RiverData, species_label
from sonarmix.escapement.rules import Rules
from sonarmix.escapement.variance import Z95
from sonarmix.inference.fit import Fit, Runner
from sonarmix.models.plan.missing_days import predict_run
from sonarmix.models.plan.run_timing import RunCurve, fit_run_timing
from sonarmix.models.priors import usable_days
from sonarmix.notes import Note


@dataclass(frozen=True, eq=False)
class Modelled:
    """Holds the run-timing curve's predictions for one species.

    By river: `days` has an estimate, variance and limits for each date; `draws` a column for each uncounted one.
    """

    days: dict[str, pd.DataFrame]
    draws: dict[str, pd.DataFrame]
    fits: dict[str, Fit]
    notes: list[Note]


def history_of(river: RiverData, species: str) -> pd.DataFrame:
    """Return the river's past daily estimates of one species."""
    return river.daily_history[river.daily_history["species"] == species]


def has_history(river: RiverData, species: str) -> bool:
    """Return whether the river has any past day of this species that a run-timing model can use."""
    return len(usable_days(history_of(river, species), river.start.year)) > 0


def _without_extremes(draws: FloatArray) -> FloatArray:
    """Drop every draw that holds some day's least or greatest value, as the agency does against heavy tails."""
    return np.delete(draws, np.union1d(draws.argmin(axis=0), draws.argmax(axis=0)), axis=0)


def heavy_tail_notes(run_name: str, draws: pd.DataFrame) -> list[Note]:
    """Warn when a few extreme draws of the modelled days, and not their bulk, set the standard error."""
    lower, upper = draws.sum(axis=1).quantile([0.025, 0.975]).clip(lower=0)
    se = np.sqrt(draws.var().sum())
    if not Z95 * se > upper - lower:
        return []
    message = (
        f"{run_name}: a few extreme draws of the run-timing curve set the SE and the interval, which change with the "
        f"seed. 95% of the draws put the modelled days at {lower:,.0f} to {upper:,.0f} fish in all."
    )
    return [Note("warning", message, code="heavy-tailed-draws")]


def model_days(
    rivers: list[RiverData], species: str, counts: dict[str, pd.Series], rules: Rules, run: Runner, seed: int
) -> Modelled:
    """Predict every day of the season for `rivers`, linked if there are several. `counts` are their counted days."""
    curve = RunCurve(shape=rules.curve, scale=rules.curve_scale, height_sd=rules.curve_height_sd)
    label = f"{' and '.join(river.name for river in rivers)} {species_label(species)} run timing"
    history = run(
        f"{label}, past years",
        fit_run_timing,
        histories={river.name: history_of(river, species) for river in rivers},
        year=rivers[0].start.year,
        curve=curve,
        seed=seed,
    )
    prediction = predict_run(
        history,
        counts={river.name: counts[river.name] for river in rivers},
        days={river.name: river.days for river in rivers},
        curve=curve,
        seed=seed,
    )
    days, gap_draws = {}, {}
    for river in rivers:
        draws = prediction.draws[river.name]
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0).clip(0)
        uncounted = ~river.days.isin(counts[river.name].index)
        kept = _without_extremes(draws[:, uncounted]) if rules.trim_extreme_draws else draws[:, uncounted]
        gap_draws[river.name] = pd.DataFrame(kept, columns=river.days[uncounted])
        days[river.name] = pd.DataFrame(
            {
                "estimate": prediction.median[river.name].clip(lower=0),
                "variance": gap_draws[river.name].var(),
                "lower95": pd.Series(lower, index=river.days),
                "upper95": pd.Series(upper, index=river.days),
            }
        ).rename_axis("date")
    fits = {f"{label}, this year": prediction.fit} if prediction.fit else {}
    return Modelled(days, gap_draws, fits, list(prediction.notes))
