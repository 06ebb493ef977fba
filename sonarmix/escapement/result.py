"""What every method of estimation returns."""

from dataclasses import dataclass, field

import pandas as pd

from sonarmix.errors import Note
from sonarmix.models.fit import Fit

DAILY_COLUMNS = (
    "river", "species", "date", "source", "estimate", "variance", "lower95", "upper95",
    "tower_estimate", "tower_variance", "sonar_estimate", "sonar_variance",
)  # fmt: skip
TOTAL_COLUMNS = ("river", "species", "estimate", "se", "lower95", "upper95", "partial", "p_goal")


@dataclass(frozen=True, eq=False)
class SeasonEstimate:
    """Tidy tables, each with a `river` column.

    daily: `DAILY_COLUMNS`, a row for every day and species. `source` is tower, sonar, average, model or combined;
        it is `missing`, with no estimate, where nothing could fill the day.
    totals: `TOTAL_COLUMNS`. `partial` says that some days are missing, and `p_goal` is the probability of reaching
        the goal's lower end (NaN without a goal).
    fish: every fish in the mixture, with the columns of `RiverData.fish`, true_mm, and p_<species> for each species.
    components: the fitted mixture of sonar lengths, as species, sex, share, mean_mm, sd_mm.
    species_curve: each species' share of the salmon by date, as species, date, share, lower95, upper95.
    run_curve: the gap model's view of every day, as species, date, estimate, lower95, upper95.
    fits: every model's draws, by a label for people.
    remarks: findings in plain words. tables: further tables for the report, by title, with headings for people.
    """

    daily: pd.DataFrame
    totals: pd.DataFrame
    fish: pd.DataFrame = field(default_factory=pd.DataFrame)
    components: pd.DataFrame = field(default_factory=pd.DataFrame)
    species_curve: pd.DataFrame = field(default_factory=pd.DataFrame)
    run_curve: pd.DataFrame = field(default_factory=pd.DataFrame)
    fits: dict[str, Fit] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
