"""The history files with this season added, ready for next year's season file to name."""

import re

import numpy as np
import pandas as pd

from sonarmix.escapement.analysis import Analysis
from sonarmix.escapement.data import RiverData
from sonarmix.season.outputs import OwnedFiles
from sonarmix.tables.next_year import write_carcasses, write_daily_history, write_species_history

_FOLDER = "history"


def _coded_days(days: pd.DataFrame, river: RiverData) -> pd.DataFrame:
    """A day that a tower or sonar could expand is counted, whatever else went into it. The rest are interpolated."""
    counted = [days["tower_estimate"].notna(), days["sonar_estimate"].notna() & river.sonar_in_totals]
    coded = days.assign(code=np.select(counted, ["v", "s"], "0"))
    return coded.dropna(subset="estimate")[["date", "estimate", "code"]]


def _tower_days(river: RiverData) -> pd.DataFrame:
    """Raw counts, which the binomial model of species timing takes as its number of fish."""
    return (
        river.tower.groupby([river.tower["time"].dt.normalize().rename("date"), "species"])["count"].sum().reset_index()
    )


def write_history(analysis: Analysis, files: OwnedFiles) -> None:
    daily = analysis.estimate.daily
    for river in analysis.season.rivers:
        name = re.sub(r"\W+", "-", river.name)
        if len(river.tower):
            path = files.claim(_FOLDER, f"{name}_species_history", ".csv")
            write_species_history(river.species_history, _tower_days(river), path)
        for species in river.species:
            days = _coded_days(daily[(daily["river"] == river.name) & (daily["species"] == species)], river)
            if len(days):
                path = files.claim(_FOLDER, re.sub(r"\W+", "-", f"{name}_{species}_daily_history"), ".csv")
                history = river.daily_history[river.daily_history["species"] == species]
                write_daily_history(history, days, path, title=f"{river.name} {species}")
    if len(analysis.season.carcasses):
        write_carcasses(analysis.season.carcasses, files.claim(_FOLDER, "carcasses", ".csv"))
