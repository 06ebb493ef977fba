"""CPU time and memory of the table readers at the usual size and at ten times it, and of refusals past the limits.

python -m benchmarks.tables
"""

import json
import subprocess
import sys
import tempfile
import time
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import xlsxwriter

from benchmarks.record import peak_mb, record
from sonarmix.errors import InputError
from sonarmix.tables.carcasses import read_carcasses
from sonarmix.tables.marks import read_marks

READERS = {"carcasses": read_carcasses, "marks": read_marks}
RANDOM = np.random.default_rng(1)


def carcass_rows(count):
    yield ["Sex", "Length", "year", "river", "species"]
    for length, year in RANDOM.integers((400, 1966), (1100, 2025), (count, 2)).tolist():
        yield [("male", "female")[length % 2], length, year, ("Chena", "Salcha")[year % 2], "Chinook"]


def mark_rows(count):
    yield ["FileName", "StartTime", "EndTime", "Frame#", "Dir", "R(m)", "Length", "Time", "Date"]
    for number, (second, range_cm, length_mm) in enumerate(RANDOM.integers(400, 1100, (count, 3)).tolist()):
        start = datetime(2024, 6, 23) + timedelta(minutes=20 * (number // 4))
        name, clock = f"D:/north/FCe_{start:%Y-%m-%d_%H%M%S}_ID_.txt", start + timedelta(seconds=second)
        end = f"{start + timedelta(seconds=1199):%I:%M:%S}"
        yield [name, start.time(), end, 6 * second, "Up", range_cm / 100, length_mm / 10, clock.time(), clock.date()]


def as_csv(rows, path):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")


def as_workbook(rows, path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)


def as_folder(rows, path):
    path.mkdir()
    names = "File Total Frame# Dir R(m) L(cm) Time Date"
    for row in list(rows)[1:]:
        file = path / Path(row[0]).name
        head = "" if file.exists() else f"Total Fish = 4\n{names}\n"
        with file.open("a", encoding="utf-8") as text:
            text.write(f"{head}1 1 {' '.join(map(str, row[3:]))}\n")


def zip_bomb(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(250_000_000))


def read_here(reader, path):
    import openpyxl  # noqa: F401

    before_mb, start, refused = peak_mb(), time.process_time(), False
    try:
        READERS[reader](Path(path))
    except InputError:
        refused = True
    print(json.dumps([time.process_time() - start, peak_mb() - before_mb, refused]))


def measure(reader, path):
    """In a process of its own, so that its peak memory is its own."""
    command = [sys.executable, "-m", "benchmarks.tables", reader, path]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def main(folder):
    reads, refusals = [], []
    for label, reader, rows, save, count in (
        ("carcasses, CSV", "carcasses", carcass_rows, as_csv, 43_000),
        ("carcasses, workbook", "carcasses", carcass_rows, as_workbook, 4_300),
        ("marks, merged table", "marks", mark_rows, as_csv, 4_000),
        ("marks, four to a file", "marks", mark_rows, as_folder, 1_000),
    ):
        for size in (count, 10 * count):
            save(rows(size), folder / f"{label} {size}")
            seconds, megabytes, refused = measure(reader, folder / f"{label} {size}")
            assert not refused
            reads.append({"table": label, "rows": size, "cpu_s": seconds, "added_mb": megabytes})
    for label, write in (
        ("101 MB", lambda path: path.write_bytes(b"1" * 101_000_000)),
        ("49 million rows", lambda path: path.write_bytes(b"1\r" * 49_000_000)),
        ("49 million cells", lambda path: path.write_bytes((b"1," * 999 + b"\r\n") * 49_000)),
        ("250 MB when unpacked", zip_bomb),
    ):
        write(folder / "large")
        seconds, megabytes, refused = measure("carcasses", folder / "large")
        refusals.append({"file": label, "refused": refused, "cpu_s": seconds, "added_mb": megabytes})
    record("tables", reads=reads, past_the_limits=refusals)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        read_here(*sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
