import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from sonarmix.errors import InputError
from sonarmix.stock import chapman, mark_recapture

# Massengill (2013), Table 3: smolt year, abundance, SE, 95% interval.
PUBLISHED = [
    (1996, 534323, 45597, 444953, 623693),
    (1997, 374255, 10597, 353485, 395024),
    (1998, 797798, 41940, 715596, 880000),
    (1999, 578355, 19884, 539383, 617328),
    (2000, 601236, 25454, 551346, 651126),
    (2001, 641693, 14436, 613400, 669987),
    (2002, 626335, 27409, 572613, 680057),
    (2003, 1196310, 37100, 1123594, 1269027),
    (2004, 1066324, 49009, 970267, 1162381),
    (2005, 841876, 33309, 776590, 907163),
    (2006, 648400, 51735, 547000, 749799),
    (2007, 1227344, 83999, 1062706, 1391983),
]


@pytest.fixture
def coho(example):
    return {name: example("kenai-coho", name) for name in ("releases", "recoveries", "adults")}


def test_the_example_gives_the_twelve_published_estimates_to_the_fish(cli, tmp_path):
    assert cli("stock", "chapman", "--example", "kenai-coho", "--out", tmp_path).status == 0
    years = pd.read_csv(tmp_path / "abundance.csv")[["year", "estimate", "se", "lower95", "upper95"]]
    np.testing.assert_allclose(years, PUBLISHED, atol=0.51, rtol=0)
    assert "Massengill" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_homogeneity_sets_marked_against_unmarked_fish(coho):
    last = mark_recapture(**coho).abundance.iloc[-1]
    assert (round(last["chi_square"], 2), last["df"], round(last["p_value"], 3)) == (12.36, 7, 0.089)


def test_adult_runs_exploitation_and_survival_match_the_report(coho):
    adults = mark_recapture(**coho).adults
    assert adults["run"].tolist() == [48346, 130200, 134155, 208520, 135978, 183875]
    np.testing.assert_allclose(adults["run_se"], [5366, 9460, 16610, 20418, 36137, 13948], atol=1)
    np.testing.assert_allclose(adults["exploitation"], [0.837, 0.437, 0.436, 0.355, 0.411, 0.470], atol=0.001)
    # The report's 2004 row does not follow from its own inputs.
    ratios = adults[["exploitation_se", "marine_survival", "marine_survival_se"]][:5].T
    printed = [
        [0.101, 0.036, 0.057, 0.037, 0.110],
        [0.060, 0.225, 0.223, 0.325, 0.217],
        [0.007, 0.018, 0.029, 0.033, 0.058],
    ]
    np.testing.assert_allclose(ratios, printed, atol=0.001)


def test_each_shift_loses_its_own_share_of_marks():
    releases = pd.DataFrame(
        {"year": 2020, "shift": ["am", "pm"], "marked": [1000, 500], "survival": [0.9, 1], "retention": [1, 0.198]}
    )
    recoveries = pd.DataFrame({"year": [2020], "examined": 199, "recaptured": 19})
    year = mark_recapture(releases=releases, recoveries=recoveries).abundance.iloc[0]
    assert (year["marked"], year["estimate"]) == pytest.approx((999, 1000 * 200 / 20 - 1))


def test_a_marked_share_that_changes_over_the_season_is_warned_of():
    recoveries = pd.DataFrame({"year": 2020, "period": [1, 2], "examined": 500, "recaptured": [20, 80]})
    result = mark_recapture(releases=pd.DataFrame({"year": [2020], "marked": 900}), recoveries=recoveries)
    assert result.abundance["chi_square"][0] == pytest.approx(2 * 30**2 / 50 + 2 * 30**2 / 450)
    assert result.notes[0].code == "marked-share-differs"


def test_json_is_all_that_is_printed_and_jax_is_not_loaded():
    script = (
        "import sys, atexit; from sonarmix.cli.app import main;"
        "atexit.register(lambda: print('jax' in sys.modules, file=sys.stderr));"
        "main('stock chapman --marked 80494 --examined 3018 --recaptured 197 --json'.split())"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    figures = json.loads(done.stdout)
    assert (round(figures["estimate"]), round(figures["se"]), done.stderr.strip()) == (1227344, 83999, "False")


def test_few_recaptures_warn_and_the_interval_stops_at_the_fish_handled(cli):
    done = cli("stock", "chapman", "--marked", 50, "--examined", 40, "--recaptured", 1, "--json")
    assert json.loads(done.out)["lower95"] == 89
    assert "under 7 recaptures" in done.err


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"recaptured": 101}, "more recaptures .* than marked"),
        ({"recaptured": 60, "retention": 0.5}, "more recaptures .* than marked"),
        ({"examined": 5}, "than fish examined"),
        ({"recaptured": 0}, "no recaptures"),
        ({"marked": -1}, "number of fish"),
        ({"marked": float("nan")}, "number of fish"),
        ({"survival": 98}, "survival is 98"),
    ],
)
def test_impossible_counts_are_refused_with_the_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        chapman(**{"marked": 100, "examined": 200, "recaptured": 10} | change)


@pytest.mark.parametrize(
    ("table", "column", "value", "cause"),
    [
        ("releases", "survival", np.nan, "releases, row 0: survival is blank"),
        ("releases", "year", 1997, "comes twice"),
        ("recoveries", "year", 1990, "1990 has no row in releases"),
        ("recoveries", "recaptured", 605, "cannot be more than examined"),
        ("adults", "total_harvest", 50000, "cannot be more than the run"),
    ],
)
def test_impossible_tables_are_refused_with_the_row(coho, table, column, value, cause):
    coho[table].loc[0, column] = value
    with pytest.raises(InputError, match=cause):
        mark_recapture(**coho)


@pytest.mark.parametrize("arguments", [(), ("--marked", 5), ("--example", "kenai-coho")])
def test_half_a_command_is_refused(cli, arguments):
    done = cli("stock", "chapman", *arguments)
    assert (done.status, "Give either" in done.err) == (2, True)
