"""Thinning warnings for display, on the terminal and on a page."""

import pytest
import typer

from sonarmix.cli import console
from sonarmix.notes import Note, thin_warnings
from sonarmix.report.page import write_page


def rows(count, code="wrong-year", kind="warning", file="marks.csv"):
    return [Note(kind, f"Slip {row}.", file, f"row {row}", code=code) for row in range(1, count + 1)]


def test_three_of_a_code_are_shown_and_the_last_counts_the_rest():
    notes = rows(50)
    shown, hidden = thin_warnings(notes)
    assert [note.message for note in shown] == ["Slip 1.", "Slip 2.", "Slip 3. The report has 47 more like this."]
    assert hidden == notes[3:]


def test_the_same_words_under_another_code_are_another_cause():
    notes = rows(3) + rows(3, code="wrong-clock")
    assert thin_warnings(notes) == (notes, [])


@pytest.mark.parametrize(
    "notes", [rows(9, kind="unreadable"), rows(9, file=""), rows(9, code="")], ids=["unreadable", "no file", "no code"]
)
def test_grave_notes_and_those_without_a_code_are_never_hidden(notes):
    shown, hidden = thin_warnings(rows(5) + notes)
    assert (shown[3:], len(hidden)) == (notes, 2)


def test_quiet_notes_do_not_use_up_the_places_of_warnings():
    assert thin_warnings(rows(5, kind="check") + rows(5, kind="left out") + rows(2)) == (rows(2), [])


@pytest.mark.parametrize(("listed_in", "printed"), [("The report", 3), (None, 50)])
def test_the_terminal_is_thinned_only_if_an_output_lists_the_rest(capsys, listed_in, printed):
    with pytest.raises(typer.Exit) as stop:
        console.finish(rows(50) + rows(1, kind="unreadable"), listed_in=listed_in)
    said = capsys.readouterr().err
    assert (stop.value.exit_code, said.count("Warning:"), said.count("Could not read:")) == (1, printed, 1)


def test_a_page_boxes_a_few_warnings_and_lists_every_one(tmp_path):
    empty = {"method": "Goals", "summary": [], "sections": []}
    write_page("stock.html", tmp_path / "page.html", title="", credit="", page=empty, notes=rows(50))
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert page.count('class="warning"') == 3
    assert [row for row in range(1, 51) if page.count(f"Slip {row}.") != 1] == []
