"""Plots for the stock methods."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sonarmix.report.plots import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY, panels, plot
from sonarmix.stock.recruitment.analysis import StockRecruit
from sonarmix.stock.recruitment.reference_points import PERCENTS

_GROUPED = FuncFormatter(lambda value, _: f"{value:,.10g}")


def _grid(count: int, columns: int, height_in: float) -> tuple[Figure, list[Axes]]:
    figure, axes = panels(math.ceil(count / columns), min(count, columns), height_in=height_in)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def _by_year(axes: Axes, title: str, from_zero: bool = True) -> None:
    axes.set_title(title)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.yaxis.set_major_formatter(_GROUPED)
    if from_zero:
        axes.set_ylim(bottom=0)


def _band(axes: Axes, rows: pd.DataFrame) -> None:
    axes.fill_between(rows["year"], rows["lower90"], rows["upper90"], color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(rows["year"], rows["median"], color=BLUE)


def _reach(rows: pd.DataFrame) -> list[pd.Series]:
    return [rows["median"] - rows["lower90"], rows["upper90"] - rows["median"]]


@plot
def curve(result: StockRecruit) -> Figure:
    figure, (axes,) = panels(height_in=5)
    states = result.states.set_index("year")
    broods = states.index[states["name"] == "residual"]
    spawners, recruits = (states[states["name"] == name].loc[broods] for name in ("escapement", "recruitment"))
    grid = np.linspace(0, result.profiles["escapement"].max(), 120)
    draws = grid * np.exp(result.fit.pooled("ln_alpha")[:, None] - result.fit.pooled("beta")[:, None] * grid)
    lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    axes.axvspan(*result.goal, color=GREEN, alpha=0.12, linewidth=0, label="Range rated")
    axes.fill_between(grid, lower, upper, color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(grid, median, color=BLUE, label="Median recruits")
    axes.plot(grid, grid, color=INK, linewidth=0.8, label="Replacement")
    axes.axvline(result.parameters.set_index("name").loc["s_msy", "median"], color=RED, linestyle="--", label="S_msy")
    x, y = spawners["median"], recruits["median"]
    axes.errorbar(x, y, _reach(recruits), _reach(spawners), "o", color=INK, ecolor=GREY, elinewidth=0.5, markersize=4)
    for year in broods:
        axes.annotate(f"{year % 100:02d}", (x[year], y[year]), (3, 3), textcoords="offset points", fontsize=7)
    axes.set(xlabel="Escapement", ylabel="Recruits", xlim=(0, grid[-1]), ylim=(0, 1.3 * max(y.max(), median.max())))
    axes.xaxis.set_major_formatter(_GROUPED)
    axes.yaxis.set_major_formatter(_GROUPED)
    figure.legend(loc="outside upper center", ncols=4)
    return figure


@plot
def profiles(result: StockRecruit) -> Figure:
    figure, axes = panels(2, 2, sharex=True)
    average, recent = (result.profiles[result.profiles["productivity"] == name] for name in ("average", "recent"))
    grid = average["escapement"]
    titles = {
        "yield": "Chance of a yield of at least this share of MSY",
        "overfishing": "Chance that overfishing cuts yield below this share",
        "recruitment": "Chance of at least this share of the most recruits",
    }
    for panel, (name, title) in zip(axes, titles.items(), strict=False):
        for percent, colour in zip(PERCENTS, (SKY, BLUE, INK), strict=True):
            panel.plot(grid, average[f"{name}_{percent}"], color=colour, label=f"{percent}%")
        panel.set(title=title, ylim=(0, 1.02))
    for panel, column in zip(axes, ("yield_90", "overfishing_90"), strict=False):
        panel.plot(grid, recent[column], "--", color=ORANGE, label="90%, recent productivity")
    axes[1].legend()
    yields = axes[3]
    bounds = average["expected_yield_lower90"], average["expected_yield_upper90"]
    yields.fill_between(grid, *bounds, color=BLUE, alpha=0.2, linewidth=0)
    yields.plot(grid, average["expected_yield"], color=BLUE, label="Average productivity")
    yields.plot(grid, recent["expected_yield"], "--", color=ORANGE, label="Recent productivity")
    yields.set(title="Expected yield", ylim=(0, min(1.05 * bounds[1].max(), 3 * average["expected_yield"].max())))
    yields.yaxis.set_major_formatter(_GROUPED)
    yields.legend(loc="upper right")
    for panel in axes:
        panel.axvspan(*result.goal, color=GREEN, alpha=0.12, linewidth=0)
        panel.set_xlim(0, grid.max())
        panel.xaxis.set_major_locator(MaxNLocator(5))
        panel.xaxis.set_major_formatter(_GROUPED)
    figure.supxlabel("Escapement", fontsize=9)
    return figure


@plot
def states(result: StockRecruit) -> Figure:
    titles = {
        "run": "Total run",
        "inriver": "Inriver run",
        "escapement": "Escapement, and the range rated",
        "harvest_rate": "Harvest rate",
        "recruitment": "Recruits, by brood year",
        "residual": "Ricker residual, by brood year",
    }
    figure, axes = panels(3, 2, height_in=2.3, sharex=True)
    axes[2].axhspan(*result.goal, color=GREEN, alpha=0.12, linewidth=0)
    axes[5].axhline(0, color=INK, linewidth=0.8)
    for panel, (name, title) in zip(axes, titles.items(), strict=True):
        _band(panel, result.states[result.states["name"] == name])
        _by_year(panel, title, from_zero=name != "residual")
    return figure


@plot
def observations(result: StockRecruit) -> Figure:
    by_name = result.observations.groupby("name", sort=False)
    figure, axes = _grid(by_name.ngroups, 3, 2.3)
    for panel, (name, rows) in zip(axes, by_name, strict=True):
        _band(panel, rows)
        panel.plot(rows["year"], rows["observed"], "o", color=ORANGE, markersize=4)
        _by_year(panel, name)
    return figure


@plot
def ages(result: StockRecruit) -> Figure:
    by_age = result.run_by_age.groupby("total_age")
    figure, axes = _grid(by_age.ngroups, 3, 2.1)
    for panel, (age, rows) in zip(axes, by_age, strict=True):
        panel.plot(rows["year"], rows["share"], color=BLUE)
        panel.plot(rows["year"], rows["sample_share"], "o", color=ORANGE, markersize=4, clip_on=False)
        _by_year(panel, f"Age {age}")
    return figure


@plot
def abundance(years: pd.DataFrame) -> Figure:
    figure, (axes,) = panels()
    reach = [years["estimate"] - years["lower95"], years["upper95"] - years["estimate"]]
    axes.errorbar(years["year"], years["estimate"], reach, fmt="o", color=BLUE, capsize=3)
    _by_year(axes, "Abundance at marking")
    return figure


@plot
def run_parts(runs: pd.DataFrame) -> Figure:
    """A negative upstream loss is sampling error, and is not drawn."""
    figure, (axes,) = panels()
    parts = (
        ("escapement", "Escapement", BLUE),
        ("upstream_loss", "Lost above the tagging site", SKY),
        ("harvest_below", "Harvested below it", ORANGE),
    )
    bottom = np.zeros(len(runs))
    for column, label, colour in parts:
        heights = runs[column].clip(lower=0).to_numpy()
        axes.bar(runs["year"], heights, 0.6, bottom, color=colour, label=label)
        bottom = bottom + heights
    axes.errorbar(runs["year"], runs["run"], runs["relative_precision95"] * runs["run"], fmt="none", color=INK)
    _by_year(axes, "Total run")
    figure.legend(loc="outside right center", reverse=True)
    return figure
