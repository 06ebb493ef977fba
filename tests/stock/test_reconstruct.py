import numpy as np
import pandas as pd
import pytest

from sonarmix.errors import InputError
from sonarmix.escapement.variance import Estimate
from sonarmix.stock import reconstruct
from sonarmix.stock.reconstruction import skewed_interval

# Eskelin, Antonovich and Barclay (2013), Table 11, for 2006-08.
RUN, RUN_SE = [157164, 204387, 174680], [22107, 14555, 10231]
PASSAGE, PASSAGE_SE = [131406, 112647, 92226], [21870, 12072, 7767]


@pytest.fixture
def russian(example):
    return {name: example("russian-sockeye", name) for name in ("harvests", "tagging", "weir")}


@pytest.fixture
def from_shares(russian):
    return {name: table.filter(regex="^(?!stock_harvest|surviving_tags)") for name, table in russian.items()}


def small(weir=None, **tables):
    harvests = pd.DataFrame({"year": [2020], "fishery": "sport", "mixed_harvest": 1000, "share": 0.5, "share_se": 0})
    counts = {"year": [2020], "escapement": 9999, "tags_recovered": 99} | (weir or {})
    return reconstruct(harvests=harvests, weir=pd.DataFrame(counts), **tables)


def test_published_harvests_and_passage_give_the_published_runs_to_three_fish(russian):
    russian["weir"] = russian["weir"].assign(passage=PASSAGE, passage_se=PASSAGE_SE)
    runs = reconstruct(**russian).runs
    np.testing.assert_allclose([runs["run"], runs["run_se"]], [RUN, RUN_SE], atol=3, rtol=0)


def test_the_example_works_from_the_published_tags(cli, tmp_path):
    assert cli("stock", "reconstruct", "--example", "russian-sockeye", "--out", tmp_path).status == 0
    runs, harvests = pd.read_csv(tmp_path / "runs.csv"), pd.read_csv(tmp_path / "harvests.csv")
    np.testing.assert_allclose(runs["run"], RUN, rtol=0.003)
    np.testing.assert_allclose(runs["run_se"], RUN_SE, rtol=0.01)
    assert runs["harvest_rate"].round(2).tolist() == [0.43, 0.74, 0.73]
    commercial = harvests.loc[harvests["fishery"] == "commercial", ["estimate", "se"]]
    np.testing.assert_allclose(commercial, [(18520, 2881), (77860, 7655), (57475, 5914)], atol=2)


def test_rounded_shares_alone_come_within_two_percent(from_shares):
    runs = reconstruct(**from_shares).runs
    np.testing.assert_allclose(runs["run"], RUN, rtol=0.02)
    np.testing.assert_allclose(runs["passage"], PASSAGE, rtol=0.025)
    np.testing.assert_allclose(runs["run_se"], RUN_SE, rtol=0.05)


def test_harvest_intervals_match_those_that_the_authors_resampled():
    # Table 10, 2006. A normal interval would be 12,584 to 21,980.
    assert skewed_interval(Estimate(17282, 2856**2), 0.9) == pytest.approx((12947, 22270), rel=0.01)


def test_tagging_strata_and_radio_tags_give_the_tags_at_large():
    tagging = pd.DataFrame(
        {
            "year": 2020,
            "stratum": [1, 2],
            "tags_applied": [400, 600],
            "genotyped": 200,
            "share": [0.2, 0.2],
            "share_se": 0,
        }
    )
    radio_tags = pd.DataFrame({"year": 2020, "weight": [3000, 1000], "tagged": [10, 5], "continued": [10, 3]})
    run = small(tagging=tagging, radio_tags=radio_tags).runs.iloc[0]
    tags, tags_variance = 200 * (0.75 + 0.25 * 0.6), 200**2 * 0.25**2 * 0.6 * 0.4 / 4
    k_variance = 99 * (1 - 99 / 9999) / 100**4
    variance = 10000**2 * (tags**2 * k_variance + tags_variance / 100**2 - tags_variance * k_variance)
    assert (run["passage"], run["passage_se"] ** 2, run["run"]) == pytest.approx((18000, variance, 18500))


def test_angler_counts_keep_only_the_harvest_below_the_site():
    counts = pd.DataFrame({"year": 2020, "fishery": "sport", "below": [10, 30], "total": [50, 50]})
    sport = small({"passage": 12000, "passage_se": 0}, angler_counts=counts).harvests.iloc[0]
    assert (sport["estimate"], sport["se"]) == pytest.approx((500 * 0.4, 500 * (200 / (2 * 50**2)) ** 0.5))


def test_the_error_of_a_tower_count_reaches_every_figure_as_in_simulation():
    known = {"escapement_se": 1000, "tags_recovered": 999, "surviving_tags": 1500, "surviving_tags_se": 0}
    run = small(known).runs.iloc[0]
    rng = np.random.default_rng(1)
    escapement = rng.normal(9999, 1000, 100_000)
    passage = 1500 * (escapement + 1) / (rng.binomial(9999, 999 / 9999, 100_000) + 1)
    simulated = [passage, passage - escapement, passage + 500 - escapement, 1 - escapement / (passage + 500)]
    ours = run[["run_se", "upstream_loss_se", "total_harvest_se", "harvest_rate_se"]].tolist()
    assert ours == pytest.approx(np.std(simulated, axis=1), rel=0.02)


def test_passage_below_the_escapement_is_warned_of():
    assert small({"passage": 9000, "passage_se": 900}).notes[0].code == "passage-below-escapement"


@pytest.mark.parametrize(
    ("table", "column", "value", "cause"),
    [
        ("harvests", "share", 1.2, "harvests, row 0: share is 1.2, but it must be a share from 0 to 1"),
        ("harvests", "share", np.nan, "borrows a share or is given 0"),
        ("harvests", "share_se", np.nan, "share has no share_se"),
        ("harvests", "mixed_harvest", -5, "0 or more"),
        ("harvests", "year", 2005, "2005 has no row in weir"),
        ("tagging", "genotyped", 7000, "cannot be more than tags_applied"),
        ("weir", "tags_recovered", 400, "More tags were recovered"),
        ("weir", "tags_recovered", 0, "without tags_recovered"),
        ("weir", "tag_survival", np.nan, "tags at large in 2006 are unknown"),
    ],
)
def test_impossible_input_is_refused_with_the_cause(from_shares, table, column, value, cause):
    from_shares[table].loc[0, column] = value
    with pytest.raises(InputError, match=cause):
        reconstruct(**from_shares)
