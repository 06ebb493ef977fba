"""Put the method's approximate fits, and the daily passage behind its totals, on record as draws with diagnostics."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sonarmix.arrays import FloatArray
from sonarmix.escapement.data import species_label
from sonarmix.escapement.recommended.clarity import Detection
from sonarmix.escapement.recommended.counts import DRAWS
from sonarmix.escapement.recommended.history import History
from sonarmix.escapement.recommended.summary import Run
from sonarmix.inference.diagnostics import diagnose
from sonarmix.inference.fit import Diagnostics, Fit, Search
from sonarmix.models.recommended.seasons import DEPARTURES

_SHARED = "Share common to rivers"


def approximate_fit(name: str, draws: FloatArray, axes: dict[str, list[Any]], searches: Iterable[Search]) -> Fit:
    """Return the `draws` of a variational fit, shaped (draw, *axes). Its `searches` say whether it converged."""
    return Fit({name: draws[None]}, Diagnostics.independent(len(draws), searches), {name: list(axes)}, axes)


def date_labels(dates: pd.DatetimeIndex) -> list[str]:
    """Return dates as they label an axis of draws."""
    return list(dates.strftime("%Y-%m-%d"))


def gap_fits(runs: list[Run]) -> dict[str, Fit]:
    """Return the gap model of each species that has a total, by its label."""
    fits = {}
    for species in dict.fromkeys(run.species for run in runs if run.passage.known.any()):
        own = [run for run in runs if run.species == species]
        rate = np.stack([run.passage.rate for run in own], axis=1)
        axes = {"river": [run.river.name for run in own], "date": date_labels(own[0].grid.dates)}
        fits[f"{species_label(species)} gap model"] = approximate_fit("rate", rate, axes, own[0].passage.searches)
    return fits


def detection_fit(detection: Detection) -> Fit:
    """Return the share of salmon that a tower sees, by clarity."""
    ratings = ["unrated" if np.isnan(rating) else f"{rating:g}" for rating in detection.paired.index]
    return approximate_fit("seen", detection.seen, {"clarity": ratings}, [detection.search])


def passage_draws(runs: list[Run]) -> Fit | None:
    """Return the fish of every river, species and day, draw by draw; None if there is no total.

    A day without an estimate, or outside its river's season, is NaN. The diagnostics are those of the totals.
    """
    if not (totals := [run.escapement for run in runs if np.isfinite(run.escapement).all()]):
        return None
    rivers = list(dict.fromkeys(run.river.name for run in runs))
    species = list(dict.fromkeys(run.species for run in runs))
    dates = pd.DatetimeIndex(sorted({day for run in runs for day in run.river.days}))
    fish = np.full((DRAWS, len(rivers), len(species), len(dates)), np.nan)
    for run in runs:
        days = run.daily_draws
        fish[:, rivers.index(run.river.name), species.index(run.species), dates.get_indexer(days.columns)] = days
    axes = {"river": rivers, "species": species, "date": date_labels(dates)}
    # A total that was counted whole is the same in every draw, which is no stuck chain.
    uncertain = [total[None] for total in totals if np.ptp(total) > 0]
    diagnostics = diagnose(uncertain) if uncertain else Diagnostics.independent(DRAWS)
    return Fit({"passage": fish[None]}, diagnostics, {"passage": list(axes)}, axes)


def hyperparameter_table(history: History) -> pd.DataFrame:
    """Return a table for people of how years depart from the usual curve, with a column for each model that has any."""
    models = {f"{species_label(species)} passage": past.seasons for species, past in history.passage.items()}
    for shares in history.shares.values():
        for step, seasons in enumerate(shares.steps, start=1):
            models[f"{' and '.join(shares.rivers)} species" + (f", step {step}" if step > 1 else "")] = seasons
    rows = [
        "Past years used",
        *(f"SD: {name}" for name in DEPARTURES),
        *(f"{_SHARED}: {name}" for name in DEPARTURES),
        "Range of weeks, in days",
        "Range of days, in days",
        "Dispersion of past counts",
    ]
    columns = {name: np.hstack([len(one.levels), *one.variation]) for name, one in models.items() if one.levels}
    table = pd.DataFrame({"Hyperparameter": rows, **columns})
    if all(len(past.rivers) == 1 for past in history.passage.values()):
        table = table[~table["Hyperparameter"].str.startswith(_SHARED)]
    return table if columns else table[:0]
