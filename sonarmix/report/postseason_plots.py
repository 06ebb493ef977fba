"""Draw the plots of the postseason report. Each takes one river's rows of the tables of an `Analysis`."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sonarmix.escapement.data import RiverData, species_label
from sonarmix.report.plots import BLUE, GREEN, GREY, INK, ORANGE, PALETTE, SOURCE_COLOURS, date_axis, panels, plot

_BIN_MM = 25
_MISSING_COLOUR = "#f3e3e0"


def _by_species(river: RiverData, table: pd.DataFrame, axes: Sequence[Axes]) -> list[tuple[str, pd.DataFrame, Axes]]:
    """Pair each of the river's species with its rows and its panel."""
    return [(name, table[table["species"] == name], one) for name, one in zip(river.species, axes, strict=True)]


def _highest_shown(days: pd.DataFrame) -> float:
    """Return the top of a plot of days, which keeps a few very wide intervals from flattening everything else."""
    highest = np.fmax(days["estimate"].max(), 1.0)
    return 1.05 * np.fmax(highest, np.minimum(days["upper95"].max(), 2 * highest))


def runs_off_the_top(days: pd.DataFrame) -> bool:
    """Return whether `daily_passage` cuts short any interval of one run's days."""
    return bool(days["upper95"].max() > _highest_shown(days))


def _legend_above(figure: Figure) -> None:
    """Give the panels one legend, above them all, where it can cover no data."""
    keys = {label: key for axes in figure.axes for key, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    if keys:
        figure.legend(keys.values(), keys.keys(), loc="outside upper right", ncols=min(len(keys), 8), columnspacing=1.2)


@plot
def daily_passage(river: RiverData, daily: pd.DataFrame, truth: pd.DataFrame | None) -> Figure:
    """Plot each day's estimate and interval, coloured by source, with a simulated season's `truth`."""
    figure, axes = panels(len(river.species), height_in=2.4, sharex=True)
    for species, days, one in _by_species(river, daily, axes):
        known = days.dropna(subset="estimate")
        colours = [SOURCE_COLOURS[source] for source in known["source"]]
        one.bar(known["date"], known["estimate"], color=colours)
        # A counted zero has no bar, and must not look like a day without a count.
        one.scatter(known["date"], np.zeros(len(known)), s=14, c=colours or None, marker="s", clip_on=False, zorder=3)
        one.vlines(known["date"], known["lower95"], known["upper95"], color=INK, linewidth=0.7)
        for day in days.loc[days["estimate"].isna(), "date"]:
            one.axvspan(day - pd.Timedelta(hours=12), day + pd.Timedelta(hours=12), color=_MISSING_COLOUR, linewidth=0)
        if len(known):
            one.set_ylim(min(0.0, 1.1 * known["estimate"].min()), _highest_shown(known))
        if truth is not None:
            true = truth[truth["species"] == species]
            one.plot(true["date"], true["fish"], "D", color=INK, markerfacecolor="white", markersize=5, label="truth")
        one.set(title=species.capitalize(), ylabel="Fish a day")
    shown = {**SOURCE_COLOURS, "missing": _MISSING_COLOUR}
    keys = [Patch(color=colour, label=source) for source, colour in shown.items() if source in set(daily["source"])]
    figure.legend(handles=keys + axes[0].get_legend_handles_labels()[0], loc="outside upper right", ncols=7)
    date_axis(axes[-1])
    return figure


def past_years(river: RiverData, species: str) -> pd.DataFrame:
    """Return the days of other years that the plot of the cumulative run shows."""
    history = river.daily_history.dropna(subset="estimate")
    return history[(history["species"] == species) & (history["year"] != river.start.year)]


def _draw_past_years(axes: Axes, river: RiverData, species: str) -> None:
    """Draw each past year's cumulative run on this year's dates."""
    for index, (year, days) in enumerate(past_years(river, species).groupby("year")):
        dates = days["date"] + pd.DateOffset(years=river.start.year - year)
        run = days["estimate"].cumsum()
        axes.plot(dates, run, color=GREY, alpha=0.4, linewidth=0.7, label=None if index else "past years")


@plot
def cumulative_run(river: RiverData, daily: pd.DataFrame, totals: pd.DataFrame) -> Figure:
    """Plot the run as it added up, against its goal and past years."""
    figure, axes = panels(1, len(river.species), height_in=3.2)
    for species, days, one in _by_species(river, daily, axes):
        total = totals[totals["species"] == species].iloc[0]
        _draw_past_years(one, river, species)
        highest = np.nanmax([np.minimum(total["upper95"], 3 * total["estimate"]), total["estimate"], 1])
        if pd.notna(total["goal_lower"]):
            one.axhspan(total["goal_lower"], total["goal_upper"], color=GREEN, alpha=0.15, linewidth=0, label="goal")
            highest = max(highest, total["goal_upper"])
        so_far = days[["cumulative", "cumulative_lower95", "cumulative_upper95"]].where(days["estimate"].notna())
        fish, lower, upper = so_far.to_numpy(dtype=float).T
        one.plot(days["date"], fish, color=BLUE, linewidth=2.2, marker=".", label=river.start.year)
        if (upper > lower).any():
            one.fill_between(days["date"], lower, upper, color=BLUE, alpha=0.2, linewidth=0, label="95% interval")
        one.set_xlim(river.days[0] - pd.Timedelta(days=1), river.days[-1] + pd.Timedelta(days=1))
        one.set(
            title=species.capitalize(),
            ylabel="Fish so far",
            ylim=(min(0, 1.1 * days["cumulative"].min()), 1.3 * highest),
        )
        date_axis(one)
    _legend_above(figure)
    return figure


@plot
def run_timing(river: RiverData, daily: pd.DataFrame, curve: pd.DataFrame) -> Figure:
    """Plot the gap model's curve through each source's own daily estimates."""
    figure, axes = panels(1, len(river.species))
    for species, days, one in _by_species(river, daily, axes):
        fitted = curve[curve["species"] == species]
        one.fill_between(fitted["date"], fitted["lower95"], fitted["upper95"], color=GREY, alpha=0.25, linewidth=0)
        one.plot(fitted["date"], fitted["estimate"], color=INK, label="model")
        own = {source: days[f"{source}_estimate"] for source in ("tower", "sonar")}
        for source, counts in (own | {"weir": days["estimate"].where(days["source"] == "weir")}).items():
            if counts.notna().any():
                one.plot(days["date"], counts, "o", color=SOURCE_COLOURS[source], markersize=4, label=source)
        one.set_yscale("asinh", linear_width=2, subs=[])
        one.set_yticks([0, *(10**power for power in range(1, 7) if 10**power < one.get_ylim()[1])])
        one.yaxis.set_major_formatter("{x:,.0f}")
        one.set(title=species.capitalize(), ylabel="Fish a day (log scale)", ylim=(-0.5, None))
        date_axis(one)
    _legend_above(figure)
    return figure


def _lengths(axes: Axes, river: RiverData, lengths_mm: pd.Series, components: pd.DataFrame, truncated: bool) -> None:
    """Draw the histogram of sonar lengths under the fitted mixture."""
    edges_mm = np.arange(lengths_mm.min() // _BIN_MM * _BIN_MM, lengths_mm.max() + _BIN_MM + 1, _BIN_MM)
    axes.hist(lengths_mm, bins=list(edges_mm), color="#d5dce1", edgecolor="white", linewidth=0.5)
    grid_mm = np.arange(0.0, 2000.0, 2.0)
    z = (grid_mm[:, None] - components["mean_mm"].to_numpy()) / components["sd_mm"].to_numpy()
    density = np.exp(-(z**2) / 2) * (components["share"] / components["sd_mm"]).to_numpy()
    described = density[grid_mm >= edges_mm[0]] if truncated else density
    fish = density * len(lengths_mm) * _BIN_MM / (2 * described.sum())
    # Blue and orange are the tower's and the sonar's, in the panel beside this one.
    for species, colour in zip(river.species, cycle(PALETTE[2:]), strict=False):
        of_species = fish[:, (components["species"] == species).to_numpy()].sum(axis=1)
        axes.plot(grid_mm, of_species, color=colour, label=species_label(species))
    axes.plot(grid_mm, fish.sum(axis=1), color=INK, linewidth=1, linestyle="--", label="all")
    if truncated:
        axes.axvspan(0, edges_mm[0], color="white", alpha=0.6, linewidth=0, zorder=3)
        axes.axvline(edges_mm[0], color=GREY, linewidth=1, linestyle=":", label="cut-off", zorder=4)
    axes.set(title="Sonar lengths", xlabel="mm", ylabel="Fish", xlim=(edges_mm[0] - 100, edges_mm[-1] + 50))


def _share_points(axes: Axes, first: pd.Series, both: pd.Series, colour: str, label: str) -> None:
    """Draw each day's share of the first species, larger where it rests on more fish."""
    seen = both[both > 0]
    if len(seen):
        share = (first.reindex(seen.index, fill_value=0) / seen).clip(0, 1)
        axes.scatter(seen.index, share, s=8 + 60 * np.sqrt(seen / seen.max()), color=colour, alpha=0.7, label=label)


def _species_share(axes: Axes, river: RiverData, fish: pd.DataFrame, curve: pd.DataFrame) -> None:
    """Draw the first species' share by date: the curve, the tower's and the sonar's."""
    first = river.species[0]
    curve = curve[curve["species"] == first]
    axes.fill_between(curve["date"], curve["lower95"], curve["upper95"], color=GREY, alpha=0.25, linewidth=0)
    axes.plot(curve["date"], curve["share"], color=INK, label="species curve")
    day = river.tower["time"].dt.normalize()
    of_first = river.tower["count"].where(river.tower["species"] == first, 0)
    _share_points(axes, of_first.groupby(day).sum(), river.tower["count"].groupby(day).sum(), BLUE, "tower")
    by_day = fish.groupby(fish["time"].dt.normalize())[f"p_{first}"]
    _share_points(axes, by_day.sum(), by_day.size(), ORANGE, "sonar, as apportioned")
    axes.set(title=f"Share of {species_label(first)}", ylim=(-0.05, 1.05), yticks=np.linspace(0, 1, 6))
    date_axis(axes)


@plot
def species_split(
    river: RiverData, fish: pd.DataFrame, components: pd.DataFrame, curve: pd.DataFrame, truncated: bool
) -> Figure:
    """Plot the fitted mixture of lengths, if it has `components`, and the first species' share by date.

    `truncated` says that the mixture knows of the cut-off, so its fish below it are beyond those that were seen.
    """
    figure, axes = panels(1, 2 if len(components) else 1, height_in=3.2)
    if len(components):
        _lengths(axes[0], river, fish["sonar_mm"].dropna(), components, truncated)
    _species_share(axes[-1], river, fish, curve)
    _legend_above(figure)
    return figure


@plot
def tower_against_sonar(comparison: pd.DataFrame) -> Figure:
    """Plot both sources' counts in their shared periods by day, and their ratio by water clarity."""
    figure, (left, right) = panels(1, 2, width_ratios=(2, 1))
    days = comparison[comparison["by"] == "day"]
    for source, hours in (("tower", -5), ("sonar", 5)):
        dates = pd.to_datetime(days["group"]) + pd.Timedelta(hours=hours)
        left.bar(dates, days[source], width=0.4, color=SOURCE_COLOURS[source], label=source)
    left.set(title="Salmon in the periods that both counted", ylabel="Fish")
    _legend_above(figure)
    date_axis(left)
    groups = comparison[comparison["by"].isin(["all", "clarity"])]
    labels = groups["group"].where(groups["by"] == "clarity", "all").tolist()
    right.axhline(1, color=GREY)
    right.vlines(labels, groups["lower95"].clip(1 / 64, 64), groups["upper95"].clip(1 / 64, 64), color=INK)
    right.plot(labels, groups["ratio"].clip(1 / 64, 64), "o", color=INK)
    right.set_yscale("log", base=2)
    right.yaxis.set_major_formatter("{x:g}")
    right.margins(x=0.2)
    right.set(title="Sonar over tower", xlabel="Clarity")
    return figure


@plot
def paired_periods(pairs: pd.DataFrame) -> Figure:
    """Plot every period that both counted: in order of time, and one source against the other."""
    figure, (left, right) = panels(1, 2, height_in=3.2, width_ratios=(5, 2))
    periods = pairs.groupby("time")[["tower", "sonar"]].sum()
    # The periods stand side by side, since on a calendar the days between them would take most of the room.
    place = np.arange(len(periods))
    left.vlines(place, periods["tower"], periods["sonar"], color=GREY, linewidth=0.5)
    for source, size in (("sonar", 3.2), ("tower", 2.2)):
        left.plot(place, periods[source], "o", color=SOURCE_COLOURS[source], markersize=size, label=source)
    ticks = np.unique(np.linspace(0, len(periods) - 1, 6).round().astype(int))
    left.set_xticks(ticks, periods.index[ticks].strftime("%d %b\n%H:%M"))
    left.set(title="Period by period", ylabel="Salmon")
    alike = periods.round().value_counts().reset_index()
    right.scatter(
        alike["sonar"], alike["tower"], s=10 + 90 * alike["count"] / alike["count"].max(), color=INK, alpha=0.5
    )
    right.axline((0, 0), slope=1, color=GREY, linewidth=1, linestyle="--", label="equal counts")
    limits = min(periods.min(axis=None), 0) - 0.5, 1.05 * periods.max(axis=None) + 0.5
    right.set(title="Tower against sonar", xlabel="Sonar", ylabel="Tower", xlim=limits, ylim=limits)
    _legend_above(figure)
    return figure
