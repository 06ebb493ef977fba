from datetime import date, datetime, timedelta

import pytest

from sonarmix.tables.reading.cells import BadCell, Grid
from sonarmix.tables.reading.dates import Dates, time_of_day
from sonarmix.tables.reading.fields import ages
from sonarmix.tables.reading.numbers import COUNT, Number

SUMMER = (date(2024, 6, 23), date(2024, 8, 5))


def parsed(parse, cells, delimiter="\t", elsewhere=()):
    return parse(cells, Grid([cells, list(elsewhere)], "t", delimiter=delimiter)).tolist()


@pytest.mark.parametrize(
    ("cells", "delimiter", "elsewhere", "first"),
    [
        (["1,234", "2.5"], "\t", [], 1234),
        (["1,234", "2,5"], "\t", [], 1.234),
        (["1.234", "0.125"], ";", [], 1.234),
        (["1.170", "632"], ";", [], 1170),
        (["1,234"], ";", ["7,25"], 1.234),
        (["1,234"], ",", [], 1234),
        (["1.234", "150"], ",", [], 1.234),
        (["1,234,567"], ";", [], 1234567),
    ],
)
def test_the_rest_of_the_file_settles_a_separator(cells, delimiter, elsewhere, first):
    assert parsed(Number(), cells, delimiter, elsewhere)[0] == first


@pytest.mark.parametrize(
    ("cells", "elsewhere"),
    [(["1,234"], []), (["1,234", "3"], []), (["1,234", "2.5", "2,5"], []), (["1,234", "640"], ["7,25"])],
)
def test_a_separator_that_nothing_settles_is_refused(cells, elsewhere):
    with pytest.raises(BadCell, match=r"could be 1234 or 1\.234"):
        parsed(Number(), cells, ";", elsewhere)


def test_a_count_is_whole_so_its_separator_is_for_thousands():
    assert parsed(COUNT, ["1.234", "-2"], ";") == [1234, -2]


@pytest.mark.parametrize("cell", ["2.5", "1,23,4", "inf", "1e999", "1_000", "3?", "1 2"])
def test_what_is_not_a_count_is_refused(cell):
    with pytest.raises(BadCell, match="is not a count"):
        parsed(COUNT, [cell])


@pytest.mark.parametrize(
    "cell", ["23-Jun", "Jun 23", "23rd June 2024", "23JUN2024", "6/23/24", "23.6.2024", "2024-06-23T00:00:00", "45466"]
)
def test_one_day_in_many_forms(cell):
    assert parsed(Dates(2024), [cell]) == [datetime(2024, 6, 23)]


def test_day_and_month_are_settled_by_other_dates_or_by_the_season():
    assert parsed(Dates(), ["01/02/2024", "13/02/2024"])[0] == datetime(2024, 2, 1)
    assert parsed(Dates(), ["01/02/2024", "01/13/2024"])[0] == datetime(2024, 1, 2)
    assert parsed(Dates(window=SUMMER), ["02/07/2024"]) == parsed(Dates(window=SUMMER), ["07/02/2024"])


@pytest.mark.parametrize(
    ("parse", "cells", "message"),
    [
        (Dates(), ["01/02/2024"], "could be 2-Jan or 1-Feb"),
        (Dates(window=SUMMER), ["7/8/2024"], "could be 8-Jul or 7-Aug"),
        (Dates(), ["7/21/2024", "7/22/2024", "23/7/2024"], '"23/7/2024" has its day and month the other way'),
        (Dates(), ["23-Jun"], "has no year"),
        (Dates(2024), ["31-Jun"], "is not a date"),
        (Dates(2024), ["7.1"], "is not a date"),
    ],
)
def test_a_doubtful_date_is_refused(parse, cells, message):
    with pytest.raises(BadCell, match=message):
        parsed(parse, cells)


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        (["0800", "800", "8:00", "8", "08", "8.0", "8:00:00 AM", "0.333333333", "0800-0820", "1899-12-30 08:00"], 8),
        (["2000", "2,000", "20", "8 pm", "8:00 p.m."], 20),
        (["0", "0000", "12:00 AM"], 0),
        (["100", "1"], 1),
    ],
)
def test_one_hour_in_many_forms(cells, hours):
    assert {time_of_day(cell) for cell in cells} == {timedelta(hours=hours)}


@pytest.mark.parametrize("cell", ["2400", "8:60", "13 pm", "8.5", "8:00-8:20 pm", "noon"])
def test_a_doubtful_hour_is_refused(cell):
    with pytest.raises(BadCell):
        time_of_day(cell)


def test_ages_that_excel_made_numbers_are_text_again():
    assert parsed(ages, ["1.3", "1,4", "1.2999999523", ".3", "1.30", "1"]) == ["1.3", "1.4", "1.3", "0.3", "1.3", "1.0"]
    assert parsed(ages, ["13", "4"]) == ["1.3", "0.4"]


@pytest.mark.parametrize("cells", [["5"], ["1.3", "5"], ["3-Jan"], ["45352"], ["1.35"]])
def test_an_age_that_cannot_be_restored_is_refused(cells):
    with pytest.raises(BadCell, match="Format the column as text"):
        parsed(ages, cells)
