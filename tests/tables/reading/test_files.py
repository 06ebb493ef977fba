import csv
import io
import zipfile
from datetime import datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sonarmix.errors import InputError
from sonarmix.output import inert, write_csv
from sonarmix.tables.reading import source
from sonarmix.tables.reading.dates import Dates
from sonarmix.tables.reading.numbers import Number
from sonarmix.tables.reading.sheets import grids_of
from sonarmix.tables.reading.source import TableSource
from sonarmix.tables.reading.table import Column, Table, read_table

COLUMNS = [Column("day", Dates(2024)), Column("name"), Column("length_mm", Number())]
CLEAN = "day,name,length_mm\n2024-07-01,Zoë,1049.5\n2024-07-21,Bo,\n"
ROWS = [[datetime(2024, 7, 1), "Zoë", 1049.5], [datetime(2024, 7, 21), "Bo", -1]]


def values(path, columns=COLUMNS):
    return read_table(path, columns)[0].drop(columns=["file", "place"]).fillna(-1).to_numpy().tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_rows(write, encoding, line_end):
    assert values(write(CLEAN.replace("\n", line_end), encoding=encoding)) == ROWS


@pytest.mark.parametrize(
    "text",
    [
        "day\tname\tlength_mm\n1-Jul\tZoë\t1,049.5\n21-Jul\tBo\tNA\n",
        "day;name;length_mm\n01.07.2024;Zoë;1.049,5\n21.07.2024;Bo;.\n",
        "sep=;\nday;name;length_mm\n1/7/2024;Zoë;1 049,5\n21/7/2024;Bo;--\n",
        'Length (MM), NAME ,Day,,\n"1,049.5", Zoë ,7/1/2024,,\n ,Bo,7/21/2024,,\n',
        "Salcha; 2024,,\n\nDay,Name,length mm,Crew\n45474,Zoë,1049.5,a\n,,,\n45494,Bo,,b\n",
        '"","day","name","length_mm"\n"1","July 1, 2024","Zoë",1.0495e3\n"2","Sun 21 Jul 24","Bo",NA',
        "day,name,length\n,,(mm)\n20240701,Zoë,1049.5\n2024/07/21,Bo,#N/A\n",
    ],
)
def test_a_table_as_people_save_it_reads_like_the_clean_one(write, text):
    assert values(write(text)) == ROWS


def test_a_file_pasted_together_from_two_encodings_keeps_its_accents(write):
    assert [row[1] for row in values(write(CLEAN.encode() + "2-Jul,Renée,3".encode("cp1252")))] == [
        "Zoë",
        "Bo",
        "Renée",
    ]


def test_totals_remarks_and_repeated_headers_are_left_out_by_row(write):
    subtotals = "23-Jun Total,,1049.5\nGrand Average,,1049.5\n,n =,2\n"
    path = write(CLEAN + "day,name,length_mm\n,Total,1049.5\nAverage,,1049.5\nCounted by the night crew\n" + subtotals)
    assert values(path) == ROWS
    assert [(note.kind, note.place) for note in read_table(path, COLUMNS)[1]] == [
        ("left out", f"row {row}") for row in range(4, 11)
    ]


def test_a_comment_that_says_total_does_not_hide_its_row(write):
    assert values(write(CLEAN.replace("Bo", "total darkness")))[1][1] == "total darkness"


def test_data_sorted_above_the_header_is_reported(write):
    _, notes = read_table(write("2024-06-30,Al,700\n" + CLEAN), COLUMNS)
    assert [(note.kind, note.place) for note in notes] == [("warning", "row 1")]


def test_an_optional_column_under_a_near_name_is_reported(write):
    _, notes = read_table(write("name,clarty\nBo,4\n"), [Column("name"), Column("clarity", required=False)])
    assert (notes[0].code, "clarty" in notes[0].message) == ("column-name-near-miss", True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "2-Jul,Al,l2\n", r'row 4, column 3: "l2" is not a number'),
        (CLEAN + "2-Jul,Al,1,049\n", "row 4: the row has 4 cells and the header 3"),
        (CLEAN.replace("Zoë", '"Zoë') + '2-Jul,Al",3\n', "row 2: a quote mark"),
        (CLEAN.replace("Zoë", '"Zoë'), "row 2: a quote mark"),
        ("day,name,size\n", 'row 1: there is no column "length_mm". The header has: day, name, size'),
        ("day,name,length_mm,Length mm\n1-Jul,Al,5,6\n", "row 2, column 4: two columns"),
        ("\n\n", "it is empty"),
        (CLEAN + "\0" * 512, "damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"old \.xls"),
        (b"PK\x03\x04 cut short", "not a whole .xlsx"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused_with_place_and_cause(write, text, message):
    with pytest.raises(InputError, match=message):
        read_table(write(text), COLUMNS)


def test_a_comment_may_run_over_two_lines(write):
    assert values(write(CLEAN.replace("Bo", '"rain,\nthen sun"')))[1][1] == "rain,\nthen sun"


def test_a_workbook_reads_like_the_clean_table(workbook):
    rows = [["Lengths"], [], ["Day", "Name", "Length (mm)"], ROWS[0], ["21-Jul", "Bo", None]]
    assert values(workbook(Notes=[["Read me"]], Fish=rows)) == ROWS


def test_three_decimals_in_a_workbook_are_not_thousands(workbook):
    assert values(workbook(S=[["length_mm"], [1.234], [640]]), COLUMNS[2:]) == [[1.234], [640]]


def test_of_two_sheets_that_fit_one_must_be_named(workbook):
    path = workbook(King=[["name"], ["a"]], Chum=[["name"], ["b"]])
    assert values(TableSource(path, "chum"), COLUMNS[1:2]) == [["b"]]
    with pytest.raises(InputError, match='"King", "Chum" could each be'):
        values(path, COLUMNS[1:2])
    with pytest.raises(InputError, match='no sheet "Coho"'):
        values(TableSource(path, "Coho"), COLUMNS[1:2])


@pytest.mark.parametrize(("cell", "message"), [("#REF!", '"#REF!" is not a number'), ("=1+1", "no stored result")])
def test_a_broken_formula_is_not_taken_for_a_blank(workbook, cell, message):
    with pytest.raises(InputError, match=f'sheet "S", row 2, column 1: .*{message}'):
        values(workbook(S=[["length_mm"], [cell]]), COLUMNS[2:])


def repacked(path, change):
    packed = io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return packed.getvalue()


def test_a_workbook_that_understates_its_extent_loses_no_rows(workbook, write):
    data = repacked(workbook(S=[["name"], ["a"], ["b"]]), lambda xml: xml.replace(b"A1:A3", b"A1:A2"))
    assert values(write(data), COLUMNS[1:2]) == [["a"], ["b"]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml.replace(b'r="A2"', b'r="XFD2"'), "16,384 columns"),
        (lambda xml: xml.replace(b'<row r="2"', b'<row r="2000000000"'), "2,000,000,000 rows"),
        (lambda xml: xml.replace(b'<row r="2"', b'<row r="' + b"8" * 5000 + b'"'), "counting empty ones"),
        (lambda xml: xml.replace(b"</row>", b"<c/>" * 4_000_000 + b"</row>", 1), "in one row"),
    ],
)
def test_a_small_workbook_that_would_fill_the_memory_is_refused(workbook, change, message):
    with pytest.raises(InputError, match=message):
        grids_of(repacked(workbook(S=[["name"], ["a"]]), change), "book.xlsx")


def test_a_workbook_is_refused_by_its_stated_size_before_it_is_unpacked(workbook):
    data = bytearray(workbook(S=[["name"]]).read_bytes())
    size = data.index(b"PK\x01\x02") + 24
    data[size : size + 4] = (2**31).to_bytes(4, "little")
    with pytest.raises(InputError, match="bytes when unpacked"):
        grids_of(bytes(data), "book.xlsx")


@pytest.mark.parametrize(
    ("data", "what"),
    [(b"1\n" * 1_100_000, "rows"), (b"1," * 2001, "columns"), ((b"," * 1000 + b"\n") * 12_001, "cells")],
    ids=["rows", "columns", "cells"],
)
def test_text_beyond_a_limit_is_refused(data, what):
    with pytest.raises(InputError, match=f"{what}, over the limit"):
        grids_of(data, "table.csv")


def test_a_huge_file_is_refused_unread(write):
    path = write("")
    with path.open("r+b") as file:
        file.truncate(source.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="bytes, over the limit"):
        read_table(path, COLUMNS)


def test_text_guarded_against_formulas_comes_back_as_it_was(tmp_path):
    names = ["=SUM(A1)", "+north", "-2 fish", "@camp", "'tis"]
    write_csv(pd.DataFrame({"name": names}), tmp_path / "out.csv")
    assert values(tmp_path / "out.csv", COLUMNS[1:2]) == [[name] for name in names]


@given(
    rows=st.lists(
        st.tuples(
            st.dates(datetime(1966, 1, 1).date(), datetime(2099, 1, 1).date()),
            st.from_regex(r'[=@é]x[a-z ,;"]{0,6}y', fullmatch=True),
            st.integers(-(10**8), 10**8),
        ),
        min_size=1,
        max_size=5,
    ),
    delimiter=st.sampled_from(",;\t"),
    marks=st.sampled_from([",.", ".,", " ,", "_."]),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    form=st.sampled_from(["%Y-%m-%d", "%d-%b-%Y", "%B %d, %Y"]),
)
def test_any_rows_written_in_any_style_are_read_back(rows, delimiter, marks, encoding, form):
    text = io.StringIO()
    style = str.maketrans({",": marks[0].strip("_"), ".": marks[1]})
    lines = [(f"{day:{form}}", inert(name), f"{cents / 100:,.2f}".translate(style)) for day, name, cents in rows]
    csv.writer(text, delimiter=delimiter).writerows([("day", "name", "length_mm"), *lines])
    table = Table.find(grids_of(text.getvalue().encode(encoding), "t.csv"), COLUMNS)
    assert [day.date() for day in table.values("day")] == [row[0] for row in rows]
    assert table.values("name") == [row[1] for row in rows]
    assert table.values("length_mm") == [row[2] / 100 for row in rows]
