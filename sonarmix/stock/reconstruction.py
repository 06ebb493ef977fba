"""One stock's run: its share of mixed harvests plus its passage at a tagging site (Eskelin et al. 2013)."""

from dataclasses import dataclass

import pandas as pd
from scipy.special import gammaincinv

from sonarmix import schemas
from sonarmix.errors import InputError
from sonarmix.escapement.variance import Z95, Estimate, product, proportion, total
from sonarmix.notes import Note
from sonarmix.stock import checks
from sonarmix.stock.checks import AMOUNT, COUNT, LABEL, POSITIVE, SHARE, SHARE_SE, YEAR, estimate_in
from sonarmix.stock.tagging import few_recaptures


@dataclass(frozen=True)
class Reconstruction:
    """Holds a reconstructed run.

    Attributes:
        runs: `schemas.RECONSTRUCTED_RUNS`: a row for each year.
        harvests: `schemas.STOCK_HARVESTS`: a row for each year and fishery.
        notes: The years whose estimates are in doubt.
    """

    runs: pd.DataFrame
    harvests: pd.DataFrame
    notes: list[Note]


def reconstruct(
    *,
    harvests: pd.DataFrame,
    weir: pd.DataFrame,
    tagging: pd.DataFrame | None = None,
    radio_tags: pd.DataFrame | None = None,
    angler_counts: pd.DataFrame | None = None,
) -> Reconstruction:
    """Estimate a stock's total run, harvest and harvest rate by year, with standard errors.

    A column marked ± needs its standard error beside it, as `share_se` does beside `share`.

    Args:
        harvests: `year`, `fishery`, optionally `stratum`, and either `mixed_harvest` and the stock's `share`±, or
            `stock_harvest`±.
        weir: `year` and `escapement`; and `tags_recovered` with `tag_survival`± or `surviving_tags`±, or else the
            `passage`± at the tagging site.
        tagging: `year`, `tags_applied`, `genotyped` and the stock's `share`±, and optionally `stratum`.
        radio_tags: A row a week of `year`, `weight`, `tagged` and `continued`. Stands in for `tag_survival`.
        angler_counts: A row a day of `year`, `fishery`, `below` and `total`. Cuts that fishery's harvest to its part
            below the tagging site.

    Returns:
        The `runs` by year, the stock's `harvests` by fishery, and `notes`.

    Raises:
        InputError: If a row is impossible, or a year lacks what its passage needs.

    Example:
        >>> import pandas as pd
        >>> fishery = {"year": [2024], "fishery": "inlet", "mixed_harvest": 8000, "share": 0.25, "share_se": 0.02}
        >>> weir = {"year": [2024], "escapement": 6000, "passage": 10_000, "passage_se": 500}
        >>> runs = reconstruct(harvests=pd.DataFrame(fishery), weir=pd.DataFrame(weir)).runs
        >>> runs.loc[0, ["run", "harvest_rate"]].tolist()
        [12000.0, 0.5]
    """
    strata, weir = _checked_harvests(harvests), _checked_weir(weir)
    checks.refuse_unmatched(strata, "year", weir)
    checks.refuse_unmatched(weir, "year", strata)
    tagged = {} if tagging is None else _stock_tags(tagging, weir)
    survival = {} if radio_tags is None else _tag_survival(radio_tags, weir)
    below = {} if angler_counts is None else _shares_below(angler_counts, strata)
    caught = {
        key: product(total(_stock_harvest(row) for _, row in rows.iterrows()), below.get(key, Estimate(1, 0)))
        for key, rows in strata.groupby(["year", "fishery"], sort=False)
    }
    notes: list[Note] = []
    runs = []
    for _, row in weir.sort_values("year").iterrows():
        year = row["year"]
        harvest = total(part for key, part in caught.items() if key[0] == year)
        tags = _surviving_tags(row, tagged.get(year), survival.get(year))
        runs.append(_one_run(row, harvest, _passage(row, tags, notes), notes))
    by_fishery = pd.DataFrame(
        [(*key, part.value, part.se, *skewed_interval(part)) for key, part in caught.items()],
        columns=schemas.STOCK_HARVESTS.columns,
    ).sort_values("year", kind="stable", ignore_index=True)
    return Reconstruction(schemas.RECONSTRUCTED_RUNS.check(pd.DataFrame(runs)), by_fishery, notes)


def skewed_interval(harvest: Estimate, level: float = 0.95) -> tuple[float, float]:
    """Return the interval of the gamma with this mean and variance: small shares are skewed, and never negative."""
    if harvest.value == 0 or harvest.variance == 0:
        return harvest.value, harvest.value + Z95 * harvest.se
    scale = harvest.variance / harvest.value
    lower, upper = gammaincinv(harvest.value / scale, [(1 - level) / 2, (1 + level) / 2]) * scale
    return lower, upper


def _checked_harvests(table: pd.DataFrame) -> pd.DataFrame:
    amounts = dict.fromkeys(("mixed_harvest", "mixed_harvest_se", "stock_harvest", "stock_harvest_se"), AMOUNT)
    optional = {"stratum": LABEL, "share": SHARE, "share_se": SHARE_SE, **amounts}
    exact = {} if "mixed_harvest_se" in table else {"mixed_harvest_se": 0.0}
    rows = checks.checked(table.assign(**exact), "harvests", {"year": YEAR, "fishery": LABEL}, optional)
    checks.refuse_repeats(rows, "year", "fishery", "stratum")
    checks.refuse_bare(rows, "mixed_harvest", "share", "stock_harvest")
    checks.refuse_more(rows, "stock_harvest", "mixed_harvest")
    checks.refuse(
        rows,
        rows["stock_harvest"].isna() & (rows["mixed_harvest"] * rows["share"]).isna(),
        "Enter mixed_harvest and share, or stock_harvest. An unsampled stratum borrows a share or is given 0.",
    )
    return rows


def _checked_weir(table: pd.DataFrame) -> pd.DataFrame:
    optional = {
        **{"tags_recovered": COUNT, "tag_survival": SHARE, "tag_survival_se": SHARE_SE},
        **{"surviving_tags": POSITIVE, "surviving_tags_se": AMOUNT, "passage": POSITIVE, "passage_se": AMOUNT},
    }
    exact = {} if "escapement_se" in table else {"escapement_se": 0.0}
    required = {"year": YEAR, "escapement": POSITIVE, "escapement_se": AMOUNT}
    rows = checks.checked(table.assign(**exact), "weir", required, optional)
    checks.refuse_repeats(rows, "year")
    checks.refuse_bare(rows, "tag_survival", "surviving_tags", "passage")
    checks.refuse_more(rows, "tags_recovered", "escapement")
    unseen = rows["passage"].isna() & ~(rows["tags_recovered"] > 0)
    checks.refuse(rows, unseen, "Passage cannot be estimated without tags_recovered above 0.")
    return rows


def _stock_harvest(stratum: pd.Series) -> Estimate:
    if pd.notna(stratum["stock_harvest"]):
        return estimate_in(stratum, "stock_harvest")
    return product(estimate_in(stratum, "share"), estimate_in(stratum, "mixed_harvest"))


def _stock_tags(table: pd.DataFrame, weir: pd.DataFrame) -> dict[int, Estimate]:
    """Estimate each year's tags on the stock. The genotyped fish sample the tagged, hence the finite correction."""
    required = {"year": YEAR, "tags_applied": COUNT, "genotyped": COUNT, "share": SHARE, "share_se": SHARE_SE}
    rows = checks.checked(table, "tagging", required, {"stratum": LABEL})
    checks.refuse_repeats(rows, "year", "stratum")
    checks.refuse_more(rows, "genotyped", "tags_applied")
    checks.refuse_unmatched(rows, "year", weir)
    applied = rows["tags_applied"]
    parts = pd.DataFrame(
        {"value": applied * rows["share"], "variance": applied * (applied - rows["genotyped"]) * rows["share_se"] ** 2}
    )
    return {year: Estimate(*sums) for year, sums in parts.groupby(rows["year"]).sum().iterrows()}


def _tag_survival(table: pd.DataFrame, weir: pd.DataFrame) -> dict[int, Estimate]:
    """Estimate the share of radio-tagged fish that went on upstream, with each week weighted by its passage."""
    required = {"year": YEAR, "weight": POSITIVE, "tagged": COUNT, "continued": COUNT}
    rows = checks.checked(table, "radio_tags", required)
    checks.refuse_more(rows, "continued", "tagged")
    checks.refuse(rows, rows["tagged"] < 2, "A week needs at least two radio tags. Join it to its neighbour.")
    checks.refuse_unmatched(rows, "year", weir)
    rows["weight"] /= rows.groupby("year")["weight"].transform("sum")
    return {
        year: total(product(Estimate(w.weight, 0), proportion(w.continued, w.tagged)) for w in weeks.itertuples())
        for year, weeks in rows.groupby("year")
    }


def _shares_below(table: pd.DataFrame, strata: pd.DataFrame) -> dict[tuple[int, str], Estimate]:
    """Estimate the share of a fishery's anglers who fished below the tagging site, as a ratio over days."""
    rows = checks.checked(table, "angler_counts", {"year": YEAR, "fishery": LABEL, "below": COUNT, "total": COUNT})
    checks.refuse_more(rows, "below", "total")
    shares = {}
    for (year, fishery), days in rows.groupby(["year", "fishery"]):
        where = days["file"].iloc[0], days["place"].iloc[0]
        if not ((strata["year"] == year) & (strata["fishery"] == fishery)).any():
            raise InputError(f"The harvests have no fishery {fishery} in {year}. Check its spelling.", *where)
        if len(days) < 2 or not days["total"].any():
            raise InputError(f"{fishery} in {year} needs counts on at least two days, and some anglers.", *where)
        share, count = days["below"].sum() / days["total"].sum(), len(days)
        spread = ((days["below"] - share * days["total"]) ** 2).sum() / (count - 1)
        shares[year, fishery] = Estimate(share, spread / (count * days["total"].mean() ** 2))
    return shares


def _surviving_tags(row: pd.Series, tagged: Estimate | None, survival: Estimate | None) -> Estimate | None:
    """Return the stock's tags at large: as given, else tagged times survival, else None."""
    if pd.notna(row["surviving_tags"]):
        return estimate_in(row, "surviving_tags")
    if pd.notna(row["tag_survival"]):
        survival = estimate_in(row, "tag_survival")
    return None if tagged is None or survival is None else product(tagged, survival)


def _passage(row: pd.Series, tags: Estimate | None, notes: list[Note]) -> Estimate:
    """Return the fish that passed the tagging site: as given, else by Bailey's estimate."""
    if pd.notna(row["passage"]):
        return estimate_in(row, "passage")
    where = row["file"], row["place"]
    if tags is None:
        cure = "Give its tagging and its tag_survival or radio tags; or surviving_tags; or passage."
        raise InputError(f"The tags at large in {row['year']} are unknown. {cure}", *where)
    escapement, recovered = estimate_in(row, "escapement"), row["tags_recovered"]
    # The tags at large are estimated, so a count a little above them is not impossible.
    if recovered > tags.interval95[1]:
        message = f"More tags were recovered ({recovered:,.0f}) than the stock carried ({tags.value:,.0f}). Check both."
        raise InputError(message, *where)
    notes += few_recaptures(recovered, f"Year {row['year']}")
    per_tag = Estimate(1 / (recovered + 1), recovered * (1 - recovered / escapement.value) / (recovered + 1) ** 4)
    return product(Estimate(escapement.value + 1, escapement.variance), product(tags, per_tag))


def _one_run(row: pd.Series, harvest: Estimate, passage: Estimate, notes: list[Note]) -> dict[str, float]:
    """Return one year's row of the table of runs, and add its notes to `notes`."""
    escapement, run = estimate_in(row, "escapement"), total([harvest, passage])
    if passage.value < escapement.value:
        message = f"Passage ({passage.value:,.0f}) is below the escapement, so the run and harvest rate are too low."
        notes.append(Note("warning", message, row["file"], row["place"], code="passage-below-escapement"))
    # Bailey's estimate is a multiple of the escapement, and so shares the sampling error of a tower count.
    shared = 0.0 if pd.notna(row["passage"]) else passage.value / (escapement.value + 1) * escapement.variance

    def less_escapement(fish: Estimate, times: float = 1) -> Estimate:
        variance = fish.variance + times**2 * escapement.variance - 2 * times * shared
        return Estimate(fish.value - times * escapement.value, max(variance, 0))

    escaped = escapement.value / run.value
    rate_se = escaped * less_escapement(run, 1 / escaped).se / run.value
    figures = {
        "run": run,
        "harvest_below": harvest,
        "passage": passage,
        "upstream_loss": less_escapement(passage),
        "escapement": escapement,
        "total_harvest": less_escapement(run),
        "harvest_rate": Estimate(1 - escaped, rate_se**2),
    }
    return {"year": row["year"], **checks.as_columns(figures), "relative_precision95": Z95 * run.se / run.value}
