"""From yearly tables to a fitted stock and its summaries."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.arrays import FloatArray
from sonarmix.errors import InputError
from sonarmix.inference.diagnostics import convergence_notes
from sonarmix.inference.fit import Fit
from sonarmix.notes import Note
from sonarmix.stock.recruitment import reference_points
from sonarmix.stock.recruitment.inputs import FOLLOWS, RecruitSettings, StockData, prepare
from sonarmix.stock.recruitment.reference_points import EGGERS_RANGE, Ricker

DRAWS = 8000
RECENT_BROODS = 5
_MIN_DRAWS, _MAX_DRAWS = 100, 100_000
_LOW_CONTRAST = 4


@dataclass(frozen=True)
class StockRecruit:
    """Holds the results of a stock-recruit analysis. `sonarmix stock recruit` writes each table to a file.

    Attributes:
        parameters: `schemas.STOCK_PARAMETERS`: the curve's parameters and the reference points.
        states: `schemas.STOCK_STATES`: runs, escapements, harvest rates and recruits by year.
        run_by_age: `schemas.RUN_BY_AGE`.
        observations: `schemas.STOCK_OBSERVATIONS`: each measure of abundance beside its fitted value.
        profiles: `schemas.YIELD_PROFILES`: yield and overfishing by escapement.
        goal: The range of escapement that was rated.
        goal_rating: `schemas.GOAL_RATING`.
        fit: The posterior draws and their diagnostics.
        notes: What was left out or assumed, and why the results may be in doubt.
    """

    parameters: pd.DataFrame
    states: pd.DataFrame
    run_by_age: pd.DataFrame
    observations: pd.DataFrame
    profiles: pd.DataFrame
    goal: tuple[float, float]
    goal_rating: pd.DataFrame
    fit: Fit
    notes: list[Note]


def recruit(
    *,
    years: pd.DataFrame,
    ages: pd.DataFrame,
    settings: RecruitSettings | None = None,
    goal: tuple[float, float] | None = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> StockRecruit:
    """Reconstruct a stock's runs, fit its Ricker curve and rate an escapement goal.

    Args:
        years: `year`, any indices, and any of `harvest_below`, `inriver`, `sonar`, `harvest_above` and `escapement`,
            each of these with its `_cv` or `_se`.
        ages: `year`, and fish or shares by total age in columns `age4`, `age5` and so on.
        settings: The indices to use, and variants of the model.
        goal: The lower and upper escapement to rate. None is 0.8 to 1.6 times S_msy.
        draws: Posterior draws in all chains together, from 100 to 100,000.
        seed: Fixes the draws.

    Returns:
        The tables of results, the draws and the notes. Check `fit.diagnostics.converged` before using them.

    Raises:
        InputError: If a row is impossible, or there are too few years.

    Example:
        >>> from sonarmix.simulate.stock import Stock, simulate_stock
        >>> years, ages, _ = simulate_stock(Stock(years=20), seed=1)
        >>> result = recruit(years=years, ages=ages, goal=(4000, 9000), draws=400)
        >>> s_msy = result.parameters.set_index("name").loc["s_msy", "median"]
        >>> result.goal
        (4000, 9000)
    """
    if goal is not None:
        reference_points.check_goal(goal)
    if not _MIN_DRAWS <= draws <= _MAX_DRAWS:
        raise InputError(f"draws is {draws:,}, but it must be from {_MIN_DRAWS} to {_MAX_DRAWS:,}.")
    data, notes = prepare(years, ages, settings or RecruitSettings())
    # Imported late so that bad input is refused without waiting for JAX.
    from sonarmix.stock.recruitment.model import fit_state_space

    return _summarise(fit_state_space(data=data, draws=draws, seed=seed), data, goal, notes)


def _summarise(fit: Fit, data: StockData, goal: tuple[float, float] | None, notes: list[Note]) -> StockRecruit:
    average = Ricker.corrected(*(fit.pooled(name) for name in ("ln_alpha", "beta", "phi", "sigma_w")))
    recent_residual = fit.pooled("residual")[:, -RECENT_BROODS:].mean(axis=1)
    curves = {"average": average, "recent": Ricker(average.productivity + recent_residual, average.beta)}
    s_msy, spawners = float(np.median(average.s_msy)), np.median(fit.pooled("escapement"), axis=0)
    goal = goal or (round(EGGERS_RANGE[0] * s_msy), round(EGGERS_RANGE[1] * s_msy))
    grid = reference_points.escapement_grid(max(1.5 * float(np.median(average.s_eq)), 1.1 * spawners.max(), goal[1]))
    return StockRecruit(
        parameters=schemas.STOCK_PARAMETERS.check(_parameters(fit, data, curves)),
        states=schemas.STOCK_STATES.check(_states(fit, data)),
        run_by_age=schemas.RUN_BY_AGE.check(_run_by_age(fit, data)),
        observations=schemas.STOCK_OBSERVATIONS.check(_observations(fit, data)),
        profiles=schemas.YIELD_PROFILES.check(reference_points.profiles(curves, grid)),
        goal=goal,
        goal_rating=schemas.GOAL_RATING.check(reference_points.rate_goal(curves, goal)),
        fit=fit,
        notes=convergence_notes("Stock-recruit model", fit.diagnostics) + notes + _cautions(curves, spawners, data),
    )


def _summary(draws: FloatArray, **labels: object) -> pd.DataFrame:
    """Return a row of quantiles for each column of draws. A quantity that may be negative gets no CV."""
    median, lower, upper = np.quantile(draws, [0.5, 0.05, 0.95], axis=0)
    positive = (draws >= 0).all(axis=0) & (upper > 0)
    cv = draws.std(axis=0) / np.where(positive, draws.mean(axis=0), np.nan)
    return pd.DataFrame({**labels, "median": median, "lower90": lower, "upper90": upper, "cv": cv})


def _parameters(fit: Fit, data: StockData, curves: dict[str, Ricker]) -> pd.DataFrame:
    average, recent = curves["average"], curves["recent"]
    fitted = {name: fit.pooled(name) for name in ("ln_alpha", "beta", "phi", "sigma_w")}
    derived = {
        "alpha": np.exp(fitted["ln_alpha"]),
        "ln_alpha_corrected": average.productivity,
        "s_maxr": 1 / average.beta,
        **{name: getattr(average, name) for name in ("s_eq", "s_msy", "u_msy", "msy")},
        "recent_residual": recent.productivity - average.productivity,
        **{f"{name}_recent": getattr(recent, name) for name in ("s_msy", "u_msy", "msy")},
    }
    parameters = fitted | derived | _other_parameters(fit, data)
    # No CVs: reference points divide by beta or by 1 - phi^2, which reach zero, and so have no mean or variance.
    return _summary(np.stack(list(parameters.values()), axis=1), name=list(parameters)).drop(columns="cv")


def _other_parameters(fit: Fit, data: StockData) -> dict[str, FloatArray]:
    """Return the draws of the parameters that only some data or settings have."""

    def each(prefix: str, labels: object, site: str) -> dict[str, FloatArray]:
        draws = list(fit.pooled(site).T) if site in fit.draws else []
        return {f"{prefix}{label}": values for label, values in zip(np.asarray(labels), draws, strict=False)}

    parameters = {"d": fit.pooled("d")} if "d" in fit.draws else {}
    parameters |= each("pi_age", data.ages, "pi") | each("trend_age", data.ages, "trend")
    if data.series["sonar"].known.any():
        parameters |= {"detection": _detection(fit, data), "sonar_expansion": 1 / _detection(fit, data)}
    parameters |= {name: np.exp(ln_q) for name, ln_q in each("q_", data.index_names, "ln_q").items()}
    parameters |= each("sigma_", data.index_names, "sigma_index")
    return parameters | each("power_", [data.index_names[index] for index in data.powered], "power")


def _detection(fit: Fit, data: StockData) -> FloatArray:
    return fit.pooled("detection") if data.detection is None else np.full(fit.diagnostics.draws, data.detection)


def _states(fit: Fit, data: StockData) -> pd.DataFrame:
    """Summarise the states: recruitment and its residual by brood year, the rest by calendar year."""
    run, escapement, residual = fit.pooled("run"), fit.pooled("escapement"), fit.pooled("residual")
    states = {
        "run": (run, data.years),
        "inriver": (fit.pooled("inriver"), data.years),
        "escapement": (escapement, data.years),
        "harvest_rate": (np.maximum(1 - escapement / run, 0), data.years),
        "recruitment": (fit.pooled("recruitment"), data.broods),
        "residual": (residual, data.years[: residual.shape[1]]),
    }
    tables = [_summary(draws, name=name, year=years) for name, (draws, years) in states.items()]
    return pd.concat(tables, ignore_index=True)


def _run_by_age(fit: Fit, data: StockData) -> pd.DataFrame:
    """Summarise each year's fish of each age, beside that age's fitted and sampled shares."""
    by_age = fit.pooled("run")[..., None] * fit.pooled("age_share")
    aged = data.age_counts.sum(axis=1, keepdims=True)
    sample_share = data.age_counts / np.where(aged > 0, aged, np.nan)
    return _summary(
        by_age.reshape(len(by_age), -1),
        year=np.repeat(data.years, len(data.ages)),
        total_age=np.tile(data.ages, len(data.years)),
    ).assign(share=fit.pooled("age_share").mean(axis=0).ravel(), sample_share=sample_share.ravel())


def _observations(fit: Fit, data: StockData) -> pd.DataFrame:
    """Set each measure of abundance beside the value that the model expects of it."""
    states = {name: fit.pooled(name) for name in ("run", "inriver", "escapement")}
    states["sonar"] = states["inriver"] * _detection(fit, data)[:, None]
    expected = {name: (states[name], one.log, one.known) for name, one in data.series.items() if name in states}
    for index, name in enumerate(data.index_names):
        power = fit.pooled("power")[:, [data.powered.index(index)]] if index in data.powered else 1
        values = np.exp(fit.pooled("ln_q")[:, [index]] + power * np.log(states[FOLLOWS[data.follows[index]]]))
        expected[name] = values, data.indices.log[index], data.indices.known[index]
    tables = [
        _summary(draws, name=name, year=data.years, observed=np.where(known, np.exp(log), np.nan)).drop(columns="cv")
        for name, (draws, log, known) in expected.items()
        if known.any()
    ]
    return pd.concat(tables, ignore_index=True)


def _cautions(curves: dict[str, Ricker], spawners: FloatArray, data: StockData) -> list[Note]:
    """Return notes on why the reference points may mislead."""
    parents = spawners[: -data.ages[0]]
    s_msy, contrast = np.median(curves["average"].s_msy), parents.max() / parents.min()
    notes = []
    if not parents.min() <= s_msy <= parents.max():
        message = (
            f"S_msy ({s_msy:,.0f}) lies outside the escapements whose returns have been seen ({parents.min():,.0f} "
            f"to {parents.max():,.0f}), so it rests on the Ricker curve's shape."
        )
        notes.append(Note("warning", message, code="s-msy-outside-data"))
    if contrast < _LOW_CONTRAST:
        notes.append(
            Note(
                "check",
                f"Escapements span only {contrast:.1f}-fold, which says little about the curve.",
                code="low-escapement-contrast",
            )
        )
    if (failing := np.mean(curves["recent"].productivity <= 0)) > 0.05:
        notes.append(
            Note(
                "warning",
                f"At recent productivity the chance that there is no surplus is {failing:.0%}.",
                code="no-recent-surplus",
            )
        )
    return notes
