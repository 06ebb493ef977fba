"""Fuzz one parser of tables, marks or settings. Anything but a result or an InputError is a fault.

pip install atheris
python -m benchmarks.fuzz.tables TARGET -runs=100000 -seed=1
"""

import io
import sys
import tempfile
import zipfile
from contextlib import suppress
from datetime import date
from pathlib import Path

import atheris
import numpy  # noqa: F401
import openpyxl  # noqa: F401
import pandas  # noqa: F401

import sonarmix.recordings  # noqa: F401

with atheris.instrument_imports(include=["sonarmix.tables", "sonarmix.season.season_file"]):
    from sonarmix.errors import InputError
    from sonarmix.season.season_file import load_season_file
    from sonarmix.tables import carcasses, coho, history, pairs, tower
    from sonarmix.tables import length_priors as priors
    from sonarmix.tables.marks import read_marks
    from sonarmix.tables.marks.reading import parse_marks
    from sonarmix.tables.reading import cells, dates, numbers, table
    from sonarmix.tables.reading import fields as ages
    from sonarmix.tables.reading import sheets as grid

SEASON = {"species": ("chinook", "chum"), "start": date(2024, 6, 23), "end": date(2024, 8, 5)}
COLUMNS = [table.Column("day"), table.Column("n", numbers.COUNT), table.Column("note", required=False)]
SCRATCH = tempfile.TemporaryDirectory()
FILE = Path(SCRATCH.name, "FCe_2024-07-05_180000_ID_.txt")
OFFICE = "http://schemas.openxmlformats.org"
SHEET = f'<worksheet xmlns="{OFFICE}/spreadsheetml/2006/main"><sheetData>%s</sheetData></worksheet>'.encode()
PARTS = {
    "[Content_Types].xml": f'<Types xmlns="{OFFICE}/package/2006/content-types"><Override PartName="/w.xml" '
    'ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.sheet.main+xml"/></Types>',
    "w.xml": f'<workbook xmlns:r="{OFFICE}/officeDocument/2006/relationships"><sheets>'
    '<sheet name="S" sheetId="1" r:id="a"/></sheets></workbook>',
    "_rels/w.xml.rels": '<Relationships><Relationship Id="a" Type="worksheet" Target="s.xml"/></Relationships>',
}


def from_file(read):
    def run(data):
        FILE.write_bytes(data)
        read(FILE)

    return run


def column(*parsers):
    def run(data):
        texts = list(filter(None, map(cells.clean, data.decode(errors="replace").split("\n"))))
        for parse in parsers:
            with suppress(cells.BadCell):
                assert len(parse(texts, cells.Grid([texts], "fuzz"))) == len(texts)

    return run


def workbook(data):
    """The input is a sheet's rows, since nearly every change to a zip's own bytes fails its checksum."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in {**PARTS, "s.xml": SHEET % data}.items():
            archive.writestr(name, content)
    grid.grids_of(packed.getvalue(), "fuzz")


def marks(data):
    parse_marks(data, FILE.name)


COUNT_TEXT = (
    "Total Fish = 1\nFile Total Frame# Dir R (m) Theta L(cm) Time Date\n"
    "1 1 37 Dn 3.4 1.5 70.0 18:14:29 2024-07-05 Running <--> 5 2\n*** Source File Key ***\n"
    "1: Source File Name: a.aris\nSource File Date: 7/5/2024\nSource File Start: 18:00:00\nSource File End: 06:19:59"
)
ECHOTASTIC = (
    "File Name = a.aris\nTotal Number Of Marks = 1\nTotal Time = 20 minutes\nDate = 07/05/2024\nStart Time = 18:00:00\n"
    "Ping\tTime\tDirection\tLength\n9\t1.250\t-1\t0.7"
)
XML = (
    '<MarkedFishMeasurements Start="2024-07-05T18:00:00"><MarkedFishMeasurement FrameIndex="6" Direction="up">'
    '<FishMeasureNode WorldPointX="0.5" WorldPointY="6" Length="90"/></MarkedFishMeasurement></MarkedFishMeasurements>'
)
MERGED = (
    "FileName,Start,End,Dir,Length,Time,Date\na_2024-07-05_180000,18:00,6:19,Up,70,18:14,7/5/2024\nb,3:00,,,,,45478"
)
TOML = (
    'year=2024\ncarcasses=["a\\b",{file="c",sheet=1}]\n[rules]\nlarge_mm=6\n[rivers.A]\nstart=2024-06-23\n'
    'end=2024-08-05\ngoal=[1,2]\ntower.king="k"\n[[rivers.A.stations]]\nname="N"\n[coho]\nsections=3'
)

# Each target, and the input that it starts from.
TARGETS = {
    "numbers": (column(numbers.Number(), numbers.COUNT, ages.ages), "1,234\n-1.3e2\n1 234,5\n13"),
    "dates": (
        column(dates.Dates(2024, (SEASON["start"], SEASON["end"])), dates.years_of_dates(None), dates.times_of_day),
        "23-Jun (2025)\n7/21/2025 8:00 pm\n45478.5\n0800-0820",
    ),
    "delimited": (
        lambda data: table.Table.find(grid.grids_of(data, "fuzz"), COLUMNS).values("n"),
        'Title\nDay;N;Note\n(d);;\n1;"1.234";\'=a\nTotal;3;',
    ),
    "workbook": (workbook, '<row r="2"><c r="B2"><v>1.5</v></c><c t="str"><f>A1</f><v>a</v></c><c><f>1</f></c></row>'),
    "season-file": (from_file(load_season_file), TOML),
    "count-text": (marks, COUNT_TEXT),
    "echotastic": (marks, ECHOTASTIC),
    "xml": (marks, XML),
    "merged": (marks, MERGED),
    "marks": (from_file(read_marks), MERGED, COUNT_TEXT, ECHOTASTIC, XML),
    "tower": (
        from_file(lambda file: tower.read_tower({"chinook": file, "clarity": file}, **SEASON)),
        "Day,Shift,1,2,3,4,5,6,7,8\n5-Jul,1,1,,4,,,,,\n,2,,,,,,,,3",
    ),
    "form": (
        from_file(lambda file: tower.read_tower({"form": file}, **SEASON)),
        "Date,Hour,King up,King dn,Chum,Clarity\n5-Jul,8,3,1,0,2\n,9,,,1,4",
    ),
    "carcasses": (from_file(carcasses.read_carcasses), "river,date,species,sex,length,age\nA,7/5/2024,king,M,640,1.3"),
    "species-history": (from_file(history.read_species_history), "day,king,chum,year,julian\n1-Jul,8,0,1993,182"),
    "daily-history": (
        from_file(lambda file: history.read_daily_history(file, "chum")),
        ",1993,\nDate,Daily,Cum\n1-Jul,3,v",
    ),
    "pairs": (from_file(pairs.read_pairs), "sonar_mm,true (cm),range\n632,74,3\n600,,4"),
    "priors": (
        from_file(lambda file: priors.read_length_priors(file, 2024)),
        "year,river,species,sex,mean,mean se,sd,sd se\n2024,A,chum,F,554,16,31,1",
    ),
    "coho": (from_file(lambda file: coho.read_coho(file, 2024)), "date,mile,live,dead\n25-Oct,1,3,0\n,2,,4"),
}


def main():
    if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
        sys.exit(f"Name one of: {' '.join(TARGETS)}")
    parse, *seeds = TARGETS[sys.argv[1]]
    corpus = Path(SCRATCH.name, "corpus")
    corpus.mkdir()
    for number, seed in enumerate(seeds):
        # A seed that is refused would leave most of the parser unvisited.
        parse(seed.encode())
        (corpus / str(number)).write_text(seed, encoding="utf-8")

    def one_input(data):
        with suppress(InputError):
            parse(data)

    atheris.Setup([sys.argv[0], str(corpus), "-max_len=400", "-timeout=60", *sys.argv[2:]], one_input)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
