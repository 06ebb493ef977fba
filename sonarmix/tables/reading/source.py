"""Where an input lies, how large it may be, and how its bytes become text."""

import codecs
import glob
import re
import unicodedata
from dataclasses import dataclass
from os import PathLike
from pathlib import Path, PureWindowsPath

from sonarmix.errors import InputError

MAX_FILE_BYTES = 100_000_000
MAX_ROWS = 1_048_576
MAX_COLUMNS = 2_000
MAX_CELLS = 12_000_000
MAX_UNPACKED_BYTES = 200_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A byte that is not UTF-8 is taken as Windows-1252, which also serves a file pasted together from both.
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_AS_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


@dataclass(frozen=True)
class TableSource:
    """A file, and for a workbook the sheet to read."""

    path: Path
    sheet: str | None = None


Source = TableSource | str | PathLike[str]


def as_source(source: Source) -> TableSource:
    """Return a path, or a `TableSource`, as a `TableSource`."""
    return source if isinstance(source, TableSource) else TableSource(Path(source))


def fold(text: str) -> str:
    """Return text in a form that ignores letter case and the way accents are encoded."""
    return unicodedata.normalize("NFC", text).casefold()


def resolve_path(text: str, folder: Path) -> Path:
    """Return a path as typed on any system, taken from `folder` and found in any letter case, as on Windows."""
    path = Path(text.strip().replace("\\", "/"))
    if PureWindowsPath(text.strip()).drive and not path.is_absolute():
        return path
    found = Path.home() if path.parts[:1] == ("~",) else folder
    for part in path.parts[1:] if path.parts[:1] == ("~",) else path.parts:
        found = _child(found, part)
    return found


def _child(folder: Path, name: str) -> Path:
    """Return the entry of `folder` called `name`, or else the only one that differs from it just in case."""
    try:
        if (folder / name).exists():
            return folder / name
        alike = [entry for entry in folder.iterdir() if fold(entry.name) == fold(name)]
    except OSError:
        alike = []
    return alike[0] if len(alike) == 1 else folder / name


def find_files(path: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Return, sorted, the file itself, those below a folder that have one of `suffixes`, or a pattern's matches."""
    if path.is_file():
        return [path]
    if path.is_dir():
        found = [file for file in path.rglob("*") if file.suffix.lower() in suffixes]
    else:
        # Only * and ? are wild: square brackets turn up in folder names.
        wild = next((index for index, part in enumerate(path.parts) if re.search(r"[*?]", part)), None)
        if wild is None:
            raise InputError("there is no such file or folder. Check the path, and that its drive is there.", path)
        root = Path(*path.parts[:wild])
        pattern = re.sub(r"[A-Za-z\[]", lambda one: f"[{one[0]}{one[0].swapcase()}]", "/".join(path.parts[wild:]))
        found = [root / name for name in glob.glob(pattern, root_dir=root, recursive=True)]  # noqa: PTH207
    # Excel's lock files and macOS's shadow copies carry the suffix of the file that they stand beside.
    return sorted({file for file in found if file.is_file() and not file.name.startswith(("~$", "."))})


def refuse_beyond(count: int, limit: int, what: str, file: str | PathLike[str]) -> None:
    """Raise `InputError` if `file` has more than `limit` of `what`, such as "rows"."""
    if count > limit:
        raise InputError(
            f"it has {count:,} {what}, over the limit of {limit:,}. Check that it is the right file, or split it.", file
        )


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """Read a whole file, or raise `InputError` if it is absent, locked or over `limit` bytes."""
    try:
        if not path.is_file():
            problem = "this is a folder, not a file" if path.is_dir() else "there is no such file"
            raise InputError(f"{problem}. Check the path, and that its drive is there.", path)
        refuse_beyond(path.stat().st_size, limit, "bytes", path)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{error.strerror}. Close any program that has it open, and try again.", path) from error


def decode(data: bytes, file: str | PathLike[str]) -> str:
    """Return UTF-8, UTF-16, UTF-32 or Windows-1252 as text, with every kind of line end as a newline."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        raise InputError("its text is damaged or cut short. Save it again as UTF-8.", file) from error
    if not text.isascii() and _NOT_UTF8.search(text):
        text = text.translate(_AS_WINDOWS_1252)
    if "\0" in text:
        raise InputError("it is not text, or is damaged (it holds zero bytes). Save it again, or use a copy.", file)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by a zero in every other byte.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"
