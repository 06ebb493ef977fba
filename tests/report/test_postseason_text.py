"""Each sentence of the postseason report follows from the run, on seasons of every shape."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sonarmix
from sonarmix.escapement import analysis, plan
from sonarmix.escapement.totals import goal_status
from sonarmix.inference.fit import run_directly
from sonarmix.notes import Note
from sonarmix.report import postseason_text as text
from sonarmix.report.postseason import write_report
from sonarmix.season.design_notes import one_warning_a_cause
from tests.released.outputs import small_season
from tests.workflows.test_designs import GUIDE, through_the_day


def words(path):
    """Return what a page says outside its table of rules, which names every rule whether or not it came into play."""
    page = path.read_text(encoding="utf-8")
    page = re.sub(r'<style>.*?</style>|<h2 id="rules">.*?(?=<h2)', "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


@pytest.mark.parametrize(
    ("design", "said", "unsaid"),
    [
        ("tower", ["tower's complete shifts"], ["sonar", "weir"]),
        ("weir", ["takes a weir's count as it is"], ["sonar", "tower", "uncounted time"]),
        ("strata", ["sonar's complete shifts"], ["tower", "weir"]),
        ("tallies", ["sonar's complete shifts"], ["tower", "weir"]),
    ],
)
def test_a_river_of_one_species_is_told_only_of_what_counted_it(tmp_path, design, said, unsaid):
    for name, table in re.findall(r"```csv (\S+)\n(.*?)```", GUIDE, re.DOTALL):
        (tmp_path / name).write_text(table if design == "weir" else through_the_day(table))
    (tmp_path / "season.toml").write_text(re.search(f"```toml {design}\n(.*?)```", GUIDE, re.DOTALL)[1])
    page = words(sonarmix.postseason(tmp_path / "season.toml", tmp_path / "out").report).replace("sonarmix", "")
    assert [phrase for phrase in said if phrase not in page] == []
    never = ["`", "rivers", "species timing", "mixture", "past years.", "goal", "carcass-bias", " nan", "None"]
    assert [phrase for phrase in [*unsaid, *never] if phrase.lower() in page.lower()] == []


@pytest.fixture(scope="module")
def sonar_alone():
    """One river of two species with no tower. The plan beside it is given labelled fish, which spares it a fit."""
    data = small_season(stations=("North", "South", "Middle")).data
    audit = {"station": ["North", "South", "Middle"], "files": 5, "hours": 2.0, "found": [40, 1, 9], "false": 0}
    audit |= {"missed": 0, "unaudited_fish": [10, 10, 0], "unaudited_hours": 1.0}
    (river,) = data.rivers
    river = replace(
        river, tower=river.tower[:0], fish=river.fish.assign(measured_by="tracker"), audit=pd.DataFrame(audit)
    )
    labelled = replace(data, rivers=(replace(river, fish=river.fish.assign(label="chum")),))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(analysis, "_plan_beside", lambda season, rules, *_: (plan.estimate(labelled, rules), []))
        return analysis.analyse(replace(data, rivers=(river,)), "recommended", {}, seed=0, run=run_directly)


def test_a_sonar_alone_is_told_of_no_tower_and_its_totals_and_days_are_in_plain_view(sonar_alone, tmp_path):
    warnings = [Note("warning", f"Check `start` {index}.", code="same") for index in range(9)]
    write_report(sonar_alone, warnings, tmp_path / "report.html")
    said, page = words(tmp_path / "report.html"), (tmp_path / "report.html").read_text(encoding="utf-8")
    assert [phrase for phrase in ("tower", "other rivers", "`") if phrase in said.lower()] == []
    assert all(phrase in said for phrase in ("the timing is uncertain", "Fish of 650 mm and over"))
    assert (
        said.index("15% objective") < said.index("Check \u201cstart\u201d 0") < said.index("Check \u201cstart\u201d 8")
    )
    assert page.count('class="warning"') == 1
    # A printed page shows nothing of what is folded away.
    assert "SE so far" in re.sub(r"<details>.*?</details>", "", page, flags=re.DOTALL)


def test_an_audit_is_said_to_be_allowed_for_only_where_it_was(sonar_alone):
    (river,) = sonar_alone.season.rivers
    said = text.audit_sentence(sonar_alone, river)
    assert re.findall(r"At (\w+) the estimates allow", said) == ["North"]
    assert "At South the audit holds too few" in said
    assert "At Middle none of the tracker's fish is unaudited" in said
    assert "do not bear" in text.audit_sentence(sonar_alone, replace(river, sonar_in_totals=False))
    assert "do not allow" in text.audit_sentence(replace(sonar_alone, method="plan"), river)


def total(estimate, lower, upper, partial=False, corrected=np.nan):
    row = {"river": "Kuka", "species": "chum", "estimate": estimate, "se": (upper - lower) / 4, "partial": partial}
    row |= {"lower95": lower, "upper95": upper, "p_goal": np.nan, "goal_lower": 100, "goal_upper": 200}
    row |= {f"{name}_clarity_corrected": corrected for name in ("estimate", "lower95", "upper95")}
    return row | {"goal_status": goal_status(estimate, (100, 200), minimum=partial)}


@pytest.mark.parametrize(
    ("figures", "sentence"),
    [
        ((300, 250, 350), "Above the goal of 100 to 200."),
        ((210, 150, 270), "The estimate is above the goal of 100 to 200, but its interval reaches within it."),
        ((150, 90, 210), "The estimate is within the goal of 100 to 200, but its interval reaches below and above it."),
        ((90, np.nan, np.nan), "The estimate is below the goal of 100 to 200, but it has no interval."),
        ((150, 120, 180, True), "The counted part is within the goal of 100 to 200."),
        ((50, 40, 60, True), "Too few days counted to judge the goal of 100 to 200."),
        ((np.nan, np.nan, np.nan), ""),
    ],
)
def test_the_goal_is_judged_no_more_firmly_than_the_interval_allows(figures, sentence):
    assert text.card(total(*figures)).goal == sentence


@pytest.mark.parametrize(("corrected", "apart"), [(340, False), (360, True), (np.nan, False)])
def test_the_headline_says_when_the_corrected_total_is_outside_its_interval(corrected, apart):
    card = text.card(total(300, 250, 350, corrected=corrected))
    assert (card.apart, "outside" in card.corrected, bool(card.corrected)) == (apart, apart, corrected > 0)


def test_a_fault_that_the_ledger_and_the_counts_both_show_is_one_warning():
    river = small_season(stations=("North", "South")).data.rivers[0]
    found = [
        ("clocks-of-banks-apart", "Salcha South", "warning"),
        ("stations-out-of-step", "Salcha", "check"),
        ("stations-out-of-step", "Chena", "warning"),
        ("stratum-not-watched", "Salcha, North", "warning"),
        ("strata-change-in-season", "Salcha North", "check"),
        ("strata-change-in-season", "Salcha South", "warning"),
    ]
    notes = one_warning_a_cause([Note("warning", "", place=place, code=code) for code, place, _ in found], [river])
    assert [(note.code, note.place, note.kind) for note in notes] == found
