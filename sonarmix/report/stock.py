"""What the report of each stock method says and shows."""

from dataclasses import dataclass

import pandas as pd

from sonarmix.report import stock_plots
from sonarmix.report.page import percent
from sonarmix.stock.angler_survey import ALL, Creel
from sonarmix.stock.reconstruction import Reconstruction
from sonarmix.stock.recruitment.analysis import RECENT_BROODS, StockRecruit
from sonarmix.stock.recruitment.reference_points import EGGERS_RANGE, PERCENTS
from sonarmix.stock.tagging import MarkRecapture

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
    heading: str
    text: str
    table: pd.DataFrame | None = None
    picture: bytes | None = None


@dataclass(frozen=True)
class Page:
    """`summary` opens the page and is also what the command prints."""

    method: str
    summary: list[str]
    sections: list[Section]


def _headed(table: pd.DataFrame) -> pd.DataFrame:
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
    by_year = result.states.pivot(index="year", columns="name", values="median")[result.states["name"].unique()]
    bands = "Medians, with 90% intervals."
    sections = [
        Section(
            "The goal",
            "Green is the range rated. Expected yield is a median, with its 90% interval. "
            f"Recent productivity adds the mean residual of the last {RECENT_BROODS} broods.",
            _rating_table(result.goal_rating),
            stock_plots.profiles(result),
        ),
        Section("Spawners and recruits", f"{bands} Labels are brood years.", picture=stock_plots.curve(result)),
        Section("Parameters and reference points", bands, _parameter_table(result.parameters)),
        Section("Year by year", bands, _headed(by_year.reset_index()), stock_plots.states(result)),
        Section(
            "Fit to the measures of abundance",
            "Points are data. Bands are 90% intervals of the value expected, without the measure's own error.",
            picture=stock_plots.observations(result),
        ),
        Section("Fit to the ages", "Shares of the run: sampled (points) and fitted.", picture=stock_plots.ages(result)),
    ]
    return Page("Stock and recruitment", _recruit_summary(result), sections)


def reconstruction_page(result: Reconstruction) -> Page:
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
            stock_plots.run_parts(result.runs),
        ),
        Section("Harvest below the tagging site", "This stock's part of each fishery.", _headed(result.harvests)),
    ]
    return Page("Run reconstruction", summary, sections)


def mark_recapture_page(result: MarkRecapture) -> Page:
    summary = [f"{row.year}: {row.estimate:,.0f} (SE {row.se:,.0f})." for row in result.abundance.itertuples()]
    if len(summary) > 1:
        summary.append(f"Mean: {result.mean_abundance.value:,.0f} (SE {result.mean_abundance.se:,.0f}).")
    text = "Lines are 95% intervals. The chi-square tests that the marked share was the same in every period."
    sections = [Section("Abundance", text, _headed(result.abundance), stock_plots.abundance(result.abundance))]
    if result.adults is not None:
        text = "By year of return. The SE of exploitation treats harvest and run as independent, which overstates it."
        sections.append(Section("Adult returns", text, _headed(result.adults)))
    return Page("Mark-recapture", summary, sections)


def creel_page(result: Creel) -> Page:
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
