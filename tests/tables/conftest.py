import openpyxl
import pytest


@pytest.fixture
def write(tmp_path):
    """Save text or bytes under a name, and give the path."""

    def save(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    """Save a sheet of rows for each keyword; a cell may be (value, number format)."""

    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row, cells in enumerate(rows, 1):
                for column, cell in enumerate(cells, 1):
                    written = sheet.cell(row, column, cell[0] if isinstance(cell, tuple) else cell)
                    if isinstance(cell, tuple):
                        written.number_format = cell[1]
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save
