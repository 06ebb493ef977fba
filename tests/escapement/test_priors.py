"""Where a river's length priors come from."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from sonarmix.errors import InputError
from sonarmix.escapement.data import RiverData, SeasonData
from sonarmix.escapement.priors import length_priors_for
from sonarmix.inference.fit import run_directly


def test_a_net_catch_without_sexes_gives_both_sexes_its_lengths_and_the_plan_says_it_cannot():
    rng = np.random.default_rng(0)
    lengths_mm = {"sockeye": rng.normal(600, 30, 80), "pink": rng.normal(500, 40, 300)}
    net = pd.concat([pd.DataFrame({"species": name, "length_mm": mm}) for name, mm in lengths_mm.items()])
    river = RiverData("Kuka", date(2025, 7, 1), date(2025, 7, 3), species=("sockeye", "pink"))
    season = SeasonData(2025, (river,), {}, net.assign(river="Kuka", year=2025, sex=None, age=None))
    priors = length_priors_for(season, river, run_directly, 0, unsexed=True)
    assert priors["mean_mm"].tolist() == pytest.approx([lengths_mm[name].mean() for name in priors["species"]], abs=2)
    assert priors["sd_mm"].tolist() == pytest.approx([lengths_mm[name].std() for name in priors["species"]], rel=0.05)
    with pytest.raises(InputError, match="recommended method can use fish of unknown sex"):
        length_priors_for(season, river, run_directly, 0)
