"""Put a season together under the plan's or the agency's rules: tower, else sonar, else average, else model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.escapement.covariance import covariance_rows, running_total
from sonarmix.escapement.data import RiverData, SeasonData, species_label
from sonarmix.escapement.expansion import expand_tower, expansion_weights, own_expansion, tower_watch
from sonarmix.escapement.gaps import choose_source, in_order_of_use, long_outage, moving_average, whole_days
from sonarmix.escapement.periods import sonar_counts
from sonarmix.escapement.plan.modelled_days import Modelled, has_history, heavy_tail_notes, model_days
from sonarmix.escapement.plan.sonar_days import SonarDays, sonar_days
from sonarmix.escapement.rules import Rules
from sonarmix.escapement.totals import SeasonEstimate, chance_of_goal, normal_interval
from sonarmix.escapement.variance import Estimate
from sonarmix.inference.fit import Runner, run_directly
from sonarmix.notes import Note


@dataclass(eq=False)
class _Run:
    """Holds one species in one river, as its days are filled. `days` also spans any counts outside the season."""

    river: RiverData
    species: str
    days: pd.DataFrame
    sonar_covariance: pd.DataFrame = field(default_factory=pd.DataFrame)
    modelled_draws: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(index=[0]))
    curve: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def in_season(self) -> pd.DataFrame:
        return self.days.loc[self.river.days]

    @property
    def counts(self) -> pd.Series:
        return self.days.loc[self.days["source"].isin(["weir", "tower", "sonar"]), "estimate"]

    def served_by(self, source: str) -> pd.DatetimeIndex:
        return self.river.days[self.in_season["source"] == source]


def _counted_run(river: RiverData, species: str, sonar: SonarDays, rules: Rules) -> _Run:
    """Return a run with each day from the first source that has it (see `in_order_of_use`), else the moving average."""
    counted, weir = (
        {"tower": expand_tower(river, species, rules), "sonar": sonar.days[species]},
        whole_days(river, species),
    )
    dates = river.days.union(pd.concat([table["date"] for table in (counted | weir).values()]).unique())
    span = pd.date_range(dates[0], dates[-1], unit="us")
    days = choose_source(
        in_order_of_use(weir, **counted if river.sonar_in_totals else {"tower": counted["tower"]}), span
    )
    lost = ~days["source"].isin(["weir", "estimated", "tower"])
    long_lost = rules.outage_days != "none" and long_outage(lost, rules.outage_days)
    if not (long_lost and has_history(river, species)):
        days = moving_average(days, rules.average_gap_days, needs_window=rules.average_needs_window)
    for source, table in counted.items():
        days = days.join(own_expansion(table, source, days.index))
    run = _Run(river, species, days.assign(**normal_interval(days["estimate"], days["variance"])))
    by_sonar = run.served_by("sonar")
    sd = np.sqrt(days.loc[by_sonar, "variance"])
    run.sonar_covariance = sonar.correlation.reindex(index=by_sonar, columns=by_sonar).fillna(0.0) * np.outer(sd, sd)
    return run


def _fill_from_model(run: _Run, modelled: Modelled) -> list[Note]:
    """Fill the run's missing days in place, and return any warning about their draws."""
    predicted = modelled.days[run.river.name].dropna(subset="estimate")
    wanted = run.served_by("missing").intersection(predicted.index)
    run.days.loc[wanted, predicted.columns] = predicted.loc[wanted]
    run.days.loc[wanted, "source"] = "model"
    run.modelled_draws = modelled.draws[run.river.name][wanted]
    run.curve = predicted.drop(columns="variance").reset_index().assign(species=run.species)
    return heavy_tail_notes(f"{run.river.name} {species_label(run.species)}", run.modelled_draws)


def _model_groups(runs: list[_Run], rules: Rules) -> list[list[_Run]]:
    """Return the runs to fit together, wherever one of them has days to fill."""
    groups: dict[tuple[str, str], list[_Run]] = {}
    for run in runs:
        if has_history(run.river, run.species):
            groups.setdefault((run.species, "" if rules.link_rivers else run.river.name), []).append(run)
    return [group for group in groups.values() if any(len(run.served_by("missing")) for run in group)]


def _sum_of_days(days: pd.DataFrame, covariances: list[pd.DataFrame], rules: Rules) -> Estimate:
    """Add up days, with the `covariances` between them if the rules ask for that."""
    variance = days["variance"].sum(skipna=False)
    if rules.day_covariance:
        variance += sum(block.to_numpy().sum() - np.trace(block) for block in covariances)
    return Estimate(days["estimate"].sum(), np.maximum(variance, 0.0))


def _covariance(run: _Run, rules: Rules) -> pd.DataFrame:
    """Return the covariance between the days that have an estimate. Unless the rules ask for it, there is none."""
    known = run.in_season.dropna(subset="estimate")
    matrix = np.zeros((len(known), len(known)))
    for block in (run.sonar_covariance, run.modelled_draws.cov()) if rules.day_covariance else ():
        at = known.index.get_indexer(block.index)
        matrix[np.ix_(at, at)] = block
    np.fill_diagonal(matrix, known["variance"])
    return pd.DataFrame(matrix, known.index, known.index)


def _daily(run: _Run, rules: Rules) -> pd.DataFrame:
    """Return the run's rows of `schemas.DAILY_ESTIMATES`, but for the river."""
    days = run.in_season
    so_far = running_total(days["estimate"], _covariance(run, rules))
    limits = pd.DataFrame(normal_interval(so_far["cumulative"], so_far["cumulative_se"] ** 2)).add_prefix("cumulative_")
    tower, sonar, source = days["tower_periods"], days["sonar_periods"] * run.river.sonar_in_totals, days["source"]
    # A day that was filled may still have had a few periods counted.
    by_sonar = (source == "sonar") | ((source != "tower") & (sonar > tower))
    periods = tower.mask(by_sonar, sonar).mask(source.isin(["weir", "estimated"]))
    return days.assign(periods=periods, species=run.species).join(so_far).join(limits).reset_index()


def _total(run: _Run, rules: Rules) -> dict[str, Any]:
    """Return the run's row of `schemas.TOTALS`."""
    known = run.in_season.dropna(subset="estimate")
    counted = _sum_of_days(known[known["source"] != "model"], [run.sonar_covariance], rules)
    season = _sum_of_days(known, [run.sonar_covariance, run.modelled_draws.cov()], rules)
    if known.empty:
        season = Estimate(np.nan, np.nan)
    partial = len(known) < len(run.river.days)
    goal = run.river.goal if run.species == run.river.species[0] and not partial else None
    limits = normal_interval(pd.Series([season.value]), pd.Series([season.variance]))
    return {
        "river": run.river.name,
        "species": run.species,
        "estimate": season.value,
        "se": season.se,
        **{name: limit.item() for name, limit in limits.items()},
        "partial": partial,
        "p_goal": chance_of_goal(counted, run.modelled_draws.sum(axis=1).to_numpy(), goal[0]) if goal else np.nan,
    }


def _unused_counts(river: RiverData, rules: Rules) -> list[Note]:
    """Note the days on which periods were counted that the rules then set aside."""
    notes = []
    towers = [("tower", tower_watch(river, species)[0]) for species in river.species]
    for source, watch in [*towers, ("sonar", sonar_counts(river).watch)]:
        unused = ((expansion_weights(watch, rules) == 0) & (watch.share > 0)).any(axis=1)
        thin = watch.times[unused].to_series()
        for day, times in thin.groupby(thin.dt.normalize()):
            message = f"The {source} periods at {', '.join(times.dt.strftime('%H:%M'))} are too few to expand."
            notes.append(Note("left out", message, place=f"{river.name}, {day:%Y-%m-%d}", code="too-few-periods"))
    return list(dict.fromkeys(notes))


def _by_river(tables: list[tuple[RiverData, pd.DataFrame]]) -> pd.DataFrame:
    """Stack the rivers' tables, each with its river's name."""
    filled = [table.assign(river=river.name) for river, table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()


def estimate(season: SeasonData, rules: Rules, *, seed: int = 0, run: Runner = run_directly) -> SeasonEstimate:
    """Estimate every river's daily passage and totals by the plan's method, or the agency's.

    Args:
        season: The season's observations.
        rules: The preset of `plan` or of `agency`, perhaps with overrides.
        seed: Seeds every fit and every draw.
        run: Runs each fit, perhaps from a cache.
    """
    sonar = [(river, sonar_days(season, river, rules, run, seed)) for river in season.rivers]
    runs = [_counted_run(river, species, days, rules) for river, days in sonar for species in river.species]
    notes = [note for river, days in sonar for note in days.notes + _unused_counts(river, rules)]
    fits = {}
    for group in _model_groups(runs, rules):
        counts = {member.river.name: member.counts for member in group}
        modelled = model_days([member.river for member in group], group[0].species, counts, rules, run, seed)
        for member in group:
            notes += _fill_from_model(member, modelled)
        fits.update(modelled.fits)
        notes += modelled.notes
    daily = _by_river([(one.river, _daily(one, rules)) for one in runs])
    priors = _by_river([(river, days.priors) for river, days in sonar])
    return SeasonEstimate(
        daily=daily[schemas.DAILY_ESTIMATES.columns],
        totals=pd.DataFrame([_total(one, rules) for one in runs]),
        covariance=pd.concat(
            [covariance_rows(one.river.name, one.species, _covariance(one, rules)) for one in runs], ignore_index=True
        ),
        fish=_by_river([(river, days.fish) for river, days in sonar]),
        components=_by_river([(river, days.components) for river, days in sonar]),
        species_curve=_by_river([(river, days.species_curve) for river, days in sonar]),
        run_curve=_by_river([(one.river, one.curve) for one in runs]),
        fits=fits,
        notes=notes,
        remarks=[remark for _, days in sonar for remark in days.remarks],
        tables={"Length priors": priors} if len(priors) else {},
    )
