"""The report of each stock method: its summary, tables and plots."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sonarmix.report.page import percent
from sonarmix.report.plots import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY, panels, plot
from sonarmix.stock.angler_survey import ALL, Creel
from sonarmix.stock.reconstruction import Reconstruction
from sonarmix.stock.recruitment.analysis import RECENT_BROODS, StockRecruit
from sonarmix.stock.recruitment.reference_points import EGGERS_RANGE, PERCENTS
from sonarmix.stock.tagging import MarkRecapture

_GROUPED = FuncFormatter(lambda value, _: f"{value:,.10g}")
# By the start of a parameter's name.
_MEANINGS = {
    "ln_alpha": "Log of alpha",
    "beta": "Density dependence, per spawner",
    "phi": "Correlation of one brood's residual with the next",
    "sigma_w": "SD of the new part of each residual",
    "alpha": "Median recruits per spawner when spawners are few",
    "ln_alpha_corrected": "Log of mean recruits per spawner when spawners are few",
    "s_maxr": "Escapement that gives the most recruits",
    "s_eq": "Escapement that just replaces itself",
    "s_msy": "Escapement that gives MSY",
    "u_msy": "Harvest rate at MSY",
    "msy": "Maximum sustained yield",
    "recent_residual": f"Mean residual of the last {RECENT_BROODS} broods",
    "d": "How closely broods keep to the mean age shares",
    "pi_": "Mean share of a brood that returns at this age",
    "trend_": "Yearly change in the log weight of this age",
    "detection": "Share of the inriver run that the sonar sees",
    "sonar_expansion": "Inriver run per fish of sonar passage",
    "q_": "Scale of this index",
    "sigma_": "SD of the log of this index",
    "power_": "Power of abundance that this index follows",
}


@dataclass(frozen=True)
class Section:
    """Holds one part of a page. `picture` is a PNG."""

    heading: str
    text: str
    table: pd.DataFrame | None = None
    picture: bytes | None = None


@dataclass(frozen=True)
class Page:
    """Holds what the template stock.html shows. `summary` opens the page and is also what the command prints."""

    method: str
    summary: list[str]
    sections: list[Section]


# Plots


def _grid(count: int, columns: int, height_in: float) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels in rows of `columns`."""
    figure, axes = panels(math.ceil(count / columns), min(count, columns), height_in=height_in)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def _by_year(axes: Axes, title: str, from_zero: bool = True) -> None:
    """Title a panel and format it for whole years along x."""
    axes.set_title(title)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.yaxis.set_major_formatter(_GROUPED)
    if from_zero:
        axes.set_ylim(bottom=0)


def _band(axes: Axes, rows: pd.DataFrame) -> None:
    """Draw yearly medians with their 90% band."""
    axes.fill_between(rows["year"], rows["lower90"], rows["upper90"], color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(rows["year"], rows["median"], color=BLUE)


def _error_bars(rows: pd.DataFrame) -> list[pd.Series]:
    """Return the distances from the median down and up to its 90% bounds."""
    return [rows["median"] - rows["lower90"], rows["upper90"] - rows["median"]]


@plot
def _curve_plot(result: StockRecruit) -> Figure:
    """Plot each brood's recruits against its spawners, with the Ricker curve and the goal."""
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
    axes.errorbar(
        x, y, _error_bars(recruits), _error_bars(spawners), "o", color=INK, ecolor=GREY, elinewidth=0.5, markersize=4
    )
    for year in broods:
        axes.annotate(f"{year % 100:02d}", (x[year], y[year]), (3, 3), textcoords="offset points", fontsize=7)
    axes.set(xlabel="Escapement", ylabel="Recruits", xlim=(0, grid[-1]), ylim=(0, 1.3 * max(y.max(), median.max())))
    axes.xaxis.set_major_formatter(_GROUPED)
    axes.yaxis.set_major_formatter(_GROUPED)
    figure.legend(loc="outside upper center", ncols=4)
    return figure


@plot
def _profiles_plot(result: StockRecruit) -> Figure:
    """Plot the chances of yield, overfishing and recruitment, and the expected yield, against escapement."""
    figure, axes = panels(2, 2, sharex=True)
    average, recent = (result.profiles[result.profiles["productivity"] == name] for name in ("average", "recent"))
    grid = average["escapement"]
    titles = {
        "yield": "Chance of a yield of at least this share of MSY",
        "overfishing": "Chance that overfishing cuts yield below this share",
        "recruitment": "Chance of at least this share of the most recruits",
    }
    for panel, (name, title) in zip(axes, titles.items(), strict=False):
        for level, colour in zip(PERCENTS, (SKY, BLUE, INK), strict=True):
            panel.plot(grid, average[f"{name}_{level}"], color=colour, label=f"{level}%")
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
def _states_plot(result: StockRecruit) -> Figure:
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
def _observations_plot(result: StockRecruit) -> Figure:
    by_name = result.observations.groupby("name", sort=False)
    figure, axes = _grid(by_name.ngroups, 3, 2.3)
    for panel, (name, rows) in zip(axes, by_name, strict=True):
        _band(panel, rows)
        panel.plot(rows["year"], rows["observed"], "o", color=ORANGE, markersize=4)
        _by_year(panel, name)
    return figure


@plot
def _ages_plot(result: StockRecruit) -> Figure:
    by_age = result.run_by_age.groupby("total_age")
    figure, axes = _grid(by_age.ngroups, 3, 2.1)
    for panel, (age, rows) in zip(axes, by_age, strict=True):
        panel.plot(rows["year"], rows["share"], color=BLUE)
        panel.plot(rows["year"], rows["sample_share"], "o", color=ORANGE, markersize=4, clip_on=False)
        _by_year(panel, f"Age {age}")
    return figure


@plot
def _abundance_plot(years: pd.DataFrame) -> Figure:
    figure, (axes,) = panels()
    reach = [years["estimate"] - years["lower95"], years["upper95"] - years["estimate"]]
    axes.errorbar(years["year"], years["estimate"], reach, fmt="o", color=BLUE, capsize=3)
    _by_year(axes, "Abundance at marking")
    return figure


@plot
def _runs_plot(runs: pd.DataFrame) -> Figure:
    """Plot each year's run as stacked parts. A negative upstream loss is sampling error, and is not drawn."""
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


# Pages


def _headed(table: pd.DataFrame) -> pd.DataFrame:
    """Turn column names into headings, such as `run_se` into "Run SE"."""

    def heading(column: str) -> str:
        words = column.replace("lower9", "lower 9").replace("upper9", "upper 9").capitalize().split("_")
        return " ".join(word.upper() if word.lower() in ("se", "cv") else word for word in words)

    return table.rename(columns=heading)


def _recruit_summary(result: StockRecruit) -> list[str]:
    named = result.parameters.set_index("name")

    def figure(name: str, style: str) -> str:
        median, lower, upper = named.loc[name, ["median", "lower90", "upper90"]]
        return f"{median:{style}} (90% interval {lower:{style}} to {upper:{style}})"

    s_msy, (lower, upper) = named.loc["s_msy", "median"], result.goal
    rating = result.goal_rating.set_index(["productivity", "at"])
    low, high = rating.loc["average", "lower"], rating.loc["average", "upper"]
    yields = rating.xs("mean", level="at")["expected_yield"]
    spawners = result.states.loc[result.states["name"] == "escapement", "median"]
    diagnostics = result.fit.diagnostics
    lines = [f"S_msy is {figure('s_msy', ',.0f')}, at a harvest rate of {figure('u_msy', '.2f')}."]
    if "detection" in named.index and named.loc["detection", "lower90"] < named.loc["detection", "upper90"]:
        lines.append(f"The share of the inriver run that the sonar sees is {figure('detection', '.3f')}.")
    return [
        *lines,
        f"A goal of {lower:,.0f} to {upper:,.0f} is {lower / s_msy:.2f} to {upper / s_msy:.2f} times S_msy (the usual "
        f"comparison is {EGGERS_RANGE[0]} to {EGGERS_RANGE[1]}), and holds it with a chance of "
        f"{low['holds_s_msy']:.0%}. Past escapements were below it in {(spawners < lower).sum()} years, within it in "
        f"{spawners.between(lower, upper).sum()} and above it in {(spawners > upper).sum()}.",
        f"The chance of at least 90% of MSY is {low['yield_90']:.0%} at {lower:,.0f} and {high['yield_90']:.0%} at "
        f"{upper:,.0f}. The chance of overfishing at {lower:,.0f} is {low['overfishing_90']:.0%}.",
        f"The expected yield over the range is {yields['average']:,.0f} fish, or {yields['recent']:,.0f} at the "
        f"productivity of the last {RECENT_BROODS} broods.",
        f"The fit {'converged' if diagnostics.converged else 'HAS NOT CONVERGED'}: R-hat {diagnostics.max_rhat:.3f}, "
        f"effective sample size {diagnostics.min_ess_bulk:,.0f}, {diagnostics.divergences} of "
        f"{diagnostics.draws:,} draws diverged.{'' if diagnostics.converged else ' Try more --draws.'}",
    ]


def _rating_table(rating: pd.DataFrame) -> pd.DataFrame:
    chances = {
        **{f"yield_{share}": f"Chance of {share}% of MSY" for share in PERCENTS},
        "overfishing_90": "Chance of overfishing (90%)",
        "recruitment_90": "Chance of 90% of most recruits",
    }
    figures = _headed(rating[["productivity", "at", "escapement", "expected_yield"]])
    return figures.join(rating[list(chances)].map(percent).rename(columns=chances))


def _parameter_table(parameters: pd.DataFrame) -> pd.DataFrame:
    def meaning(name: str) -> str:
        start = max((start for start in _MEANINGS if name.startswith(start)), key=len)
        return _MEANINGS[start] + (", at recent productivity" if name.endswith("msy_recent") else "")

    return _headed(parameters.assign(meaning=parameters["name"].map(meaning)))


def recruit_page(result: StockRecruit) -> Page:
    """Lay out a stock-recruit analysis: the goal first, then the curve, the states and the fit to the data."""
    by_year = result.states.pivot(index="year", columns="name", values="median")[result.states["name"].unique()]
    bands = "Medians, with 90% intervals."
    sections = [
        Section(
            "The goal",
            "Green is the range rated. Expected yield is a median, with its 90% interval. "
            f"Recent productivity adds the mean residual of the last {RECENT_BROODS} broods.",
            _rating_table(result.goal_rating),
            _profiles_plot(result),
        ),
        Section("Spawners and recruits", f"{bands} Labels are brood years.", picture=_curve_plot(result)),
        Section("Parameters and reference points", bands, _parameter_table(result.parameters)),
        Section("Year by year", bands, _headed(by_year.reset_index()), _states_plot(result)),
        Section(
            "Fit to the measures of abundance",
            "Points are data. Bands are 90% intervals of the value expected, without the measure's own error.",
            picture=_observations_plot(result),
        ),
        Section("Fit to the ages", "Shares of the run: sampled (points) and fitted.", picture=_ages_plot(result)),
    ]
    return Page("Stock and recruitment", _recruit_summary(result), sections)


def reconstruction_page(result: Reconstruction) -> Page:
    """Lay out the reconstructed runs and the stock's harvest in each fishery."""
    summary = [
        f"{row.year}: run {row.run:,.0f} (SE {row.run_se:,.0f}), harvest rate {row.harvest_rate:.2f} "
        f"(SE {row.harvest_rate_se:.2f})."
        for row in result.runs.itertuples()
    ]
    runs = result.runs.drop(columns="relative_precision95")
    sections = [
        Section(
            "Runs",
            "Lines are 95% intervals. Upstream loss holds natural deaths as well as harvest.",
            _headed(runs),
            _runs_plot(result.runs),
        ),
        Section("Harvest below the tagging site", "This stock's part of each fishery.", _headed(result.harvests)),
    ]
    return Page("Run reconstruction", summary, sections)


def mark_recapture_page(result: MarkRecapture) -> Page:
    """Lay out the yearly abundances, and the adult returns if there are any."""
    summary = [f"{row.year}: {row.estimate:,.0f} (SE {row.se:,.0f})." for row in result.abundance.itertuples()]
    if len(summary) > 1:
        summary.append(f"Mean: {result.mean_abundance.value:,.0f} (SE {result.mean_abundance.se:,.0f}).")
    text = "Lines are 95% intervals. The chi-square tests that the marked share was the same in every period."
    sections = [Section("Abundance", text, _headed(result.abundance), _abundance_plot(result.abundance))]
    if result.adults is not None:
        text = "By year of return. The SE of exploitation treats harvest and run as independent, which overstates it."
        sections.append(Section("Adult returns", text, _headed(result.adults)))
    return Page("Mark-recapture", summary, sections)


def creel_page(result: Creel) -> Page:
    """Lay out a creel survey's totals and its sampled days."""
    season = result.totals[(result.totals["stratum"] == ALL) & (result.totals["angler_type"] == ALL)]
    summary = [
        f"{row.quantity.replace('_', ' in ').capitalize()}: {row.estimate:,.0f} (SE {row.se:,.0f})."
        for row in season.itertuples()
    ]
    text = "SE allows for angler types being busy on the same days; the last column adds them as if independent."
    sections = [
        Section("Totals", text, _headed(result.totals)),
        Section("Sampled days", "Standard errors are those within the day.", _headed(result.days)),
    ]
    return Page("Creel survey", summary, sections)
