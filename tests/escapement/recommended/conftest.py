from dataclasses import replace

import pytest

from sonarmix import schemas
from sonarmix.escapement.recommended.season import fit_season
from sonarmix.escapement.rules import preset
from sonarmix.inference.fit import run_directly
from sonarmix.season.inputs import load_season
from sonarmix.season.season_file import load_season_file
from sonarmix.workflows.fit_cache import fit_digest


@pytest.fixture(scope="session")
def run():
    """A Runner that fits the same inputs once."""
    fits = {}

    def remembering(label, fit, /, **inputs):
        key = fit_digest(fit, inputs)
        if key not in fits:
            fits[key] = run_directly(label, fit, **inputs)
        return fits[key]

    return remembering


@pytest.fixture(scope="session")
def fitted(run):
    """Fit a season without its carcasses, which keeps JAX out of these tests."""

    def fit(data, history=None, seed=0):
        return fit_season(replace(data, carcasses=schemas.CARCASSES.empty()), preset("recommended"), seed, run, history)

    return fit


@pytest.fixture(scope="session")
def real_season(reference_data):
    return load_season(load_season_file(reference_data / "season-2024" / "season.toml"))[0]
