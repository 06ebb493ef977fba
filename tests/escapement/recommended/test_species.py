"""Sonar fish to species, on simulated seasons whose every fish is known."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sonarmix import schemas
from sonarmix.errors import InputError
from sonarmix.escapement.recommended import estimate
from sonarmix.escapement.recommended.passage import Sources
from sonarmix.escapement.rules import preset
from sonarmix.simulate import RiverSetup, RunSetup, SeasonSetup, simulate_season
from sonarmix.simulate.season import chinook_run, chum_run

RULES = preset("recommended")
RUNS = (chinook_run(3000), chum_run(5000))


def simulated(runs=RUNS, *, tower=False, seed=1, **years):
    """Return a season with no history, and length priors in place of carcasses.

    Its runs have their typical size and timing, so that a test's premises hold on any seed, unless `years` vary them.
    """
    years = {"size_sd": 0, "timing_sd_days": 0} | years
    setup = SeasonSetup(
        rivers=(RiverSetup(name="Salcha", runs=runs, tower=tower),), history_years=0, floods=0, outages=0, **years
    )
    season = simulate_season(setup, seed=seed)
    priors = [
        ("Salcha", run.species, sex, mean_mm, sd_mm / 5, sd_mm, 1.0)
        for run in runs
        for sex, (mean_mm, sd_mm) in (("male", run.male_mm), ("female", run.female_mm))
    ]
    priors = pd.DataFrame(priors, columns=["river", "species", "sex", "mean_mm", "mean_se_mm", "sd_mm", "sd_se_mm"])
    return replace(season, data=replace(season.data, carcasses=schemas.CARCASSES.empty(), length_priors=priors))


def changed(data, **tables):
    return replace(data, rivers=(replace(data.rivers[0], **tables),))


def intervals_holding(totals, truth):
    return truth.between(totals["lower95"], totals["upper95"]).sum()


def warnings(result):
    return {note.code for note in result.notes if note.kind == "warning"}


def under_source(result, words):
    table = result.tables["The total under each source"]
    rows = table[table["Sources"].str.contains(words)].reset_index(drop=True)
    return rows.rename(columns={"Estimate": "estimate", "Lower 95%": "lower95", "Upper 95%": "upper95"})


@pytest.fixture(scope="module")
def season():
    return simulated()


@pytest.fixture(scope="module")
def result(season, run):
    return estimate(season.data, RULES, run=run)


@pytest.fixture(scope="module")
def years(run):
    """Eight seasons of all sizes and timings, with their results.

    Honest 95% intervals miss 5 or more of their 16 totals about once in a thousand tries.
    """
    seasons = [simulated(seed=seed, size_sd=0.5, timing_sd_days=3) for seed in range(1, 9)]
    return [(season, estimate(season.data, RULES, run=run)) for season in seasons]


def test_a_sonar_alone_finds_all_the_salmon_of_each_species(years):
    totals = pd.concat([result.totals.merge(season.totals) for season, result in years], ignore_index=True)
    truth = totals["escapement"]
    assert intervals_holding(totals, truth) >= 12
    assert np.sqrt((((totals["estimate"] - truth) / totals["se"]) ** 2).mean()) < 1.7
    assert ((totals["se"] / totals["estimate"]).groupby(totals["species"]).median() < 0.1).all()
    # The check near the cut-off is at 99%, so a sound fit fails it now and then.
    assert sum("mixture-misfit" in warnings(result) for _, result in years) <= 1
    assert not any("if the tower is believed" in remark for _, result in years for remark in result.remarks)


def test_the_species_add_up_to_the_salmon_counted(season, result, fitted):
    fish = season.data.rivers[0].fish
    net = (fish["direction"].map({"up": 1, "down": -1})).groupby(fish["time"].dt.normalize()).sum()
    chinook, chum = fitted(season.data).runs({"Salcha": Sources("tower first", with_short=False)})
    assert chinook.counted_fish.std() > 10
    assert chinook.counted_fish + chum.counted_fish == pytest.approx(net.sum())
    by_day = result.daily.groupby("date")["sonar_estimate"].sum()
    assert by_day[net.index].tolist() == pytest.approx((3 * net).tolist())
    assert result.totals["estimate_over_cut_off"].sum() == pytest.approx(3 * net.sum(), rel=0.01)


def test_expanding_every_draw_keeps_the_chinook_that_period_medians_lose(result):
    """Late in the run most periods hold under half a Chinook, so their medians would be 0."""
    fish, days = result.fish[result.fish["time"] >= "2025-07-31"], result.daily[result.daily["date"] >= "2025-07-31"]
    expected = (
        (fish["p_chinook"] * fish["direction"].map({"up": 1, "down": -1})).groupby(fish["time"].dt.floor("h")).sum()
    )
    assert (expected < 0.5).mean() > 0.5
    assert days.loc[days["species"] == "chinook", "sonar_estimate"].sum() == pytest.approx(3 * expected.sum(), rel=0.03)


def test_the_total_over_the_cut_off_is_kept_beside_the_total_of_all_the_salmon(years):
    marked = pd.concat([under_source(result, "over the cut-off") for _, result in years], ignore_index=True)
    totals = pd.concat([result.totals.merge(season.totals) for season, result in years], ignore_index=True)
    assert intervals_holding(marked, totals["escapement"] - totals["below_cut_off"]) >= 12
    assert totals["estimate_over_cut_off"].tolist() == pytest.approx(marked["estimate"].tolist())
    # The loss rests on the tail of a curve and on the calibration, so it is known only to a factor of about 2.
    doublings = np.log2((totals["estimate"] - totals["estimate_over_cut_off"]) / totals["below_cut_off"])
    assert (doublings.groupby(totals["species"]).median().abs() < 1).all()


def test_the_salmon_under_the_cut_off_are_stated_and_are_a_warning_once_they_are_many(years, season):
    # A cut-off of 520 mm is about the sonar length of the usual chum.
    warned, high_cut = [], estimate(season.data, preset("recommended", {"min_length_mm": 520}))
    for result in [high_cut, *(result for _, result in years)]:
        notes = [note.message for note in result.notes if (note.kind, note.code) == ("warning", "cut-off-loss")]
        for name, total in zip(("Chinook", "chum"), result.totals.itertuples(), strict=True):
            (message,) = [text for text in notes + result.remarks if text.startswith(f"Salcha {name}:")]
            stated = float(re.search(r"includes about ([\d,]+) salmon", message)[1].replace(",", ""))
            assert stated == pytest.approx(total.estimate - total.estimate_over_cut_off, abs=1)
            warned.append(message in notes)
            assert warned[-1] == (total.estimate_over_cut_off < 0.85 * total.estimate)
    assert set(warned) == {True, False}


def test_the_drawn_components_belong_to_the_species_and_groups_that_they_name(years):
    errors_mm, share_errors = [], []
    for season, result in years:
        found = result.components.set_index(["species", "sex"])
        true_mm = season.fish[season.fish["sex"] == "female"].groupby("species")["sonar_mm"].mean()
        errors_mm.append(found.xs("female", level="sex")["mean_mm"] - true_mm)
        share_errors.append(found.loc["chinook", "share"].sum() - (season.fish["species"] == "chinook").mean())
        males_mm = found.loc["chinook", "mean_mm"]
        assert males_mm["small male"] < males_mm["large male"] - 100
    assert (np.abs(errors_mm).mean(axis=0) < 15).all()
    assert np.abs(share_errors).mean() < 0.05


def test_a_timing_curve_that_is_a_week_wrong_does_not_decide_the_answer(season, run):
    """Read as known, these two curves differ by a factor of 20 in the odds."""
    early, late = (
        estimate(changed(season.data, species_timing=(intercept, -0.22)), RULES, run=run).totals.iloc[0]
        for intercept in (-1.5, 1.5)
    )
    assert 0 < late["estimate"] - early["estimate"] < 2 * early["se"]


def test_this_years_tower_informs_the_species_of_unmeasured_fish(run):
    season = simulated(tower=True)
    river = season.data.rivers[0]
    blind = changed(season.data, fish=river.fish.assign(sonar_mm=np.nan), species_timing=(3.0, -0.1))
    shares = [
        estimate(changed(blind, tower=tower), RULES, run=run).fish["p_chinook"].mean()
        for tower in (river.tower, river.tower[:0])
    ]
    truth = (season.fish["species"] == "chinook").mean()
    assert shares[0] == pytest.approx(truth, abs=0.03)
    assert shares[1] > truth + 0.2


def test_a_fish_measured_loosely_says_less_of_its_species(season, run):
    fish = season.data.rivers[0].fish
    twins = fish[fish["time"] > "2025-07-31"][:1].assign(sonar_mm=800.0)
    twins = pd.concat([twins.assign(sonar_sd_mm=sd_mm) for sd_mm in (10.0, 200.0)])
    data = changed(season.data, fish=pd.concat([fish, twins], ignore_index=True))
    sure, loose = estimate(data, RULES, run=run).fish["p_chinook"][-2:]
    assert loose < 0.5 < sure


def test_marks_cut_at_another_length_bring_a_warning(season, run):
    fish = season.data.rivers[0].fish
    result = estimate(changed(season.data, fish=fish[fish["sonar_mm"] >= 500]), RULES, run=run)
    assert "mixture-misfit" in warnings(result)


def test_a_tower_that_sees_half_is_reported_beside_the_sonar_and_beside_its_corrected_total(run):
    ratios = []
    for seed in range(1, 4):
        season = simulated(tower=True, seed=seed)
        tower = season.data.rivers[0].tower
        seen = np.random.default_rng(seed).binomial(tower["count"].clip(lower=0).astype(int), 0.5).astype(float)
        result = estimate(changed(season.data, tower=tower.assign(count=seen)), RULES, run=run)
        by_tower, by_sonar = (under_source(result, words)["estimate"][0] for words in ("tower first", "sonar first"))
        assert by_tower == result.totals["estimate"][0]
        chinook = season.totals.iloc[0]
        ratios.append(
            np.array([by_tower, by_sonar, result.totals["estimate_clarity_corrected"][0]]) / chinook.escapement
        )
    assert np.mean(ratios, axis=0) == pytest.approx([0.5, 1, 1], rel=0.12)


def test_three_species_are_told_apart(run):
    pink = RunSetup(species="pink", fish=4000, middle_day=10, spread_days=4, male_mm=(520, 30), female_mm=(500, 25))
    ratios = []
    for seed in range(1, 4):
        season = simulated((*RUNS, pink), tower=True, seed=seed)
        tower = season.data.rivers[0].tower
        result = estimate(changed(season.data, tower=tower[tower["time"].dt.day % 3 == 0]), RULES, run=run)
        assert result.totals["species"].tolist() == ["chinook", "chum", "pink"]
        assert result.fish[["p_chinook", "p_chum", "p_pink"]].sum(axis=1).to_numpy() == pytest.approx(1)
        ratios.append(result.totals["estimate"] / season.totals["escapement"])
    assert np.mean(ratios, axis=0) == pytest.approx(1, rel=0.12)


def test_only_a_river_of_several_species_needs_length_priors(season):
    bare, net = (
        replace(season.data, length_priors=None),
        season.data.rivers[0].fish["direction"].map({"up": 1, "down": -1}),
    )
    result = estimate(changed(bare, species=("sockeye",)), RULES)
    assert [note.code for note in result.notes] == ["cut-off-loss-unknown"]
    assert result.totals["estimate"].item() == pytest.approx(3 * net.sum(), rel=0.01)
    with pytest.raises(InputError, match="no length prior for male sockeye"):
        estimate(changed(bare, species=("chinook", "sockeye")), RULES)


def test_the_same_seed_gives_the_same_numbers_and_another_nearly_the_same(season, result):
    again, other = (estimate(season.data, RULES, seed=seed) for seed in (0, 1))
    for table in ("totals", "daily", "fish"):
        pd.testing.assert_frame_equal(getattr(again, table), getattr(result, table), check_exact=True)
    moved = (other.totals["estimate"] - result.totals["estimate"]).abs()
    assert ((moved > 0) & (moved < 0.2 * result.totals["se"])).all()


def audited(season, *, found, false, missed, share_unaudited=1.0):
    """The North bank's fish are the tracker's, and the South bank's a person's."""
    fish = season.data.rivers[0].fish
    north = fish["station"] == "North"
    audit = {"station": ["North"], "files": 20, "hours": 6.7, "found": found, "false": false, "missed": missed}
    audit |= {"unaudited_fish": int(share_unaudited * north.sum()), "unaudited_hours": 300.0}
    fish = fish.assign(measured_by=np.where(north, "tracker", "person"))
    return changed(season.data, fish=fish, audit=pd.DataFrame(audit)), north.mean()


@pytest.mark.parametrize(
    ("counts", "factor"),
    [
        ({"found": 800, "false": 0, "missed": 200}, 1000 / 800),
        ({"found": 800, "false": 200, "missed": 0}, 800 / 1000),
        ({"found": 800, "false": 0, "missed": 400, "share_unaudited": 0.5}, 1.25),
    ],
)
def test_the_audits_rates_correct_the_trackers_unaudited_fish_alone(season, result, run, counts, factor):
    data, tracked = audited(season, **counts)
    corrected = estimate(data, RULES, run=run)
    ratio = corrected.totals["estimate"].sum() / result.totals["estimate"].sum()
    assert ratio == pytest.approx(1 + tracked * (factor - 1), abs=0.01)
    assert "audit-correction" in warnings(corrected)


def test_a_small_audit_widens_the_interval_by_its_own_uncertainty(season, result, fitted):
    data, tracked = audited(season, found=20, false=5, missed=5)
    salmon = sum(run.escapement for run in fitted(data).runs())
    before = sum(run.escapement for run in fitted(season.data).runs())
    # The factor is (found + missed) / (found + false); by the delta method its variance is (5 + 5) / 25^2.
    assert np.sqrt(salmon.var() - before.var()) / before.mean() == pytest.approx(tracked * 10**0.5 / 25, rel=0.2)


def test_an_audit_of_too_few_fish_changes_nothing_and_says_so(season, result, run):
    corrected = estimate(audited(season, found=1, false=0, missed=3)[0], RULES, run=run)
    assert corrected.totals["estimate"].tolist() == pytest.approx(result.totals["estimate"].tolist())
    assert "audit-too-small" in warnings(corrected)
