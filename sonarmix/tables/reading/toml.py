"""Settings files as people type them: TOML, checked against a model, with each mistake traced to its line."""

import difflib
import re
import tomllib
import unicodedata
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from sonarmix.errors import InputError
from sonarmix.tables.reading.source import TableSource, decode, read_bytes, resolve_path

_MAX_SETTINGS_BYTES = 100_000
_Model = TypeVar("_Model", bound=BaseModel)
_Keys = tuple[str | int, ...]

# Everything that may hold a quote mark or a backslash. Only the last branch is changed: a string in double quotes
# whose backslashes are not deliberate escapes, so that "E:\north" is a folder and holds no newline.
_STRINGS = re.compile(
    r"""\#.* | '''[\s\S]*?''' | \"\"\"[\s\S]*?\"\"\" | '[^'\n]*'
    | "(?:[^"\\\n] | \\["\\] | \\u[0-9a-fA-F]{4} | \\U[0-9a-fA-F]{8})*+" (?=[ \t]*(?:[,\]}\#=.]|$))
    | (?P<literal>"[^"\n]*")""",
    re.VERBOSE | re.MULTILINE,
)


class BadKey(ValueError):
    """Raised in a validator to blame a key, or a path of keys, below the value being checked."""

    def __init__(self, message: str, *keys: str | int) -> None:
        super().__init__(message)
        self.keys = keys


def check_keys(given: Mapping[str, object], known: Collection[str]) -> None:
    """Raise `BadKey` for the first key that is not `known`, suggesting the nearest that is."""
    for key in given:
        if key not in known:
            nearest = difflib.get_close_matches(key.lower(), known, n=1)
            cure = f'Did you mean "{nearest[0]}"?' if nearest else f"The keys here are {', '.join(known)}."
            raise BadKey(f"there is no such key. {cure}", key)


class Section(BaseModel):
    """A part of a settings file. A key that it lacks is refused, with the nearest one that it has."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            check_keys(given, [field.alias or name for name, field in cls.model_fields.items()])
        return given


def _path(value: object, info: ValidationInfo) -> Path:
    if isinstance(value, Path):
        return value
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise ValueError('give a path in quotes, such as "inputs/counts.csv", or remove the line.')
    return resolve_path(value, (info.context or {}).get("folder", Path()))


def _table(value: object, info: ValidationInfo) -> TableSource:
    if isinstance(value, TableSource):
        return value
    if not isinstance(value, dict):
        return TableSource(_path(value, info))
    check_keys(value, ("file", "sheet"))
    return TableSource(_path(value.get("file"), info), str(value["sheet"]) if "sheet" in value else None)


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _goal_range(value: Any, as_pair: ValidatorFunctionWrapHandler) -> tuple[float, float]:
    """Validate an escapement goal: two whole numbers, the lower first.

    A thousands separator makes four numbers of [2,800, 5,700], and fractions of [2.800, 5.700].
    """
    with suppress(ValidationError):
        lower, upper = as_pair(value)
        if 0 <= lower <= upper and lower.is_integer() and upper.is_integer():
            return lower, upper
    raise ValueError("give the lower bound and then the upper, without separators, such as [2800, 5700].")


# Field types. A path is taken from the settings file's folder; a table is a path or { file = ..., sheet = ... }.
PathField = Annotated[Path, BeforeValidator(_path)]
TableField = Annotated[TableSource, BeforeValidator(_table)]
TableListField = Annotated[tuple[TableField, ...], BeforeValidator(_listed)]
Goal = Annotated[tuple[float, float], WrapValidator(_goal_range)]


def load_toml(path: Path, model: type[_Model], *, newest_version: int = 1) -> _Model:
    """Read a settings file into `model`, or raise `InputError` naming the line of its first mistake.

    Args:
        path: The TOML file. Paths in it are taken from its folder.
        model: The pydantic model of the whole file.
        newest_version: The highest `format_version` that is understood. Any file may state one, and it does not reach
            the model.
    """
    text = unicodedata.normalize("NFC", decode(read_bytes(path, _MAX_SETTINGS_BYTES), path)).replace("\xa0", " ")
    text = _STRINGS.sub(_keep_backslashes, text)
    settings = _parse(text, path)
    version = settings.pop("format_version", 1)
    if version not in range(1, newest_version + 1):
        raise InputError(
            f"format_version is {version!r}, and this sonarmix reads up to {newest_version}. Install a newer sonarmix.",
            path,
            _place(text, ("format_version",)),
        )
    try:
        return model.model_validate(settings, context={"folder": path.absolute().parent, "path": path.absolute()})
    except ValidationError as invalid:
        keys, message = _explain(invalid.errors()[0], settings, model)
        name = ".".join(key for key in keys if isinstance(key, str))
        raise InputError(f"{name}: {message}" if name else message, path, _place(text, keys)) from None


def _keep_backslashes(found: re.Match[str]) -> str:
    return found[0].replace("\\", "\\\\") if found["literal"] else found[0]


def _parse(text: str, path: Path) -> dict[str, Any]:
    """Parse TOML, turning a syntax error into one that quotes the line and gives the likely cure."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip()[:120]
        if re.search("[\u2018\u2019\u201c\u201d]", line):
            cure = 'Replace the curly quote marks with straight ones (").'
        elif re.search("overwrite|twice", str(error)):
            cure = "Give each key and each [section] once."
        else:
            cure = "Write key = value, with text in quotes, dates as 2024-06-23 and numbers as 1234.5."
        cause = str(error).split(" (at ")[0]
        raise InputError(f"cannot read `{line}` ({cause}). {cure}", path, f"line {number}") from None


def _explain(error: Any, settings: dict[str, Any], model: type[BaseModel]) -> tuple[_Keys, str]:
    """Return the keys that one of pydantic's errors is about, and the error in plain words."""
    cause = error.get("ctx", {}).get("error")
    wanted = (*error["loc"], *getattr(cause, "keys", ()))
    keys = _present(settings, wanted)
    if error["type"] == "missing":
        if isinstance(wanted[-1], int):
            return keys, "the list is too short. Give every one of its values."
        return keys, f'the key "{wanted[-1]}" is missing. Add it.'
    if isinstance(cause, BadKey) and len(keys) > 1 and keys[-1] in model.model_fields and "no such key" in str(cause):
        return keys, "this key belongs at the top of the file. Move it above the first [section]."
    if isinstance(cause, ValueError):
        return keys, str(cause)
    given = "" if isinstance(error["input"], dict) else f", not {str(error['input'])[:60]}"
    wording = re.sub(r"^(Input|Tuple|String|Dictionary)", "it", error["msg"]).replace("tuple", "list")
    wording = re.sub(r"dictionary.*", "[section] of keys", wording.replace(" after validation", ""))
    return keys, f"{wording}{'' if ', not' in wording else given}."


def _present(settings: Any, keys: _Keys) -> _Keys:
    """Return the longest start of `keys` that the settings hold."""
    for depth, key in enumerate(keys):
        held = settings if isinstance(settings, dict) else range(len(settings)) if isinstance(settings, list) else ()
        if key not in held:
            return keys[:depth]
        settings = settings[key]
    return keys


def _place(text: str, keys: _Keys) -> str:
    """Return the first line by which the file holds `keys`, found by parsing ever more: tomllib keeps no positions."""
    names = [key for key in keys if isinstance(key, str)]
    if not names:
        return ""
    lines = text.split("\n")
    mentions = [number for number, line in enumerate(lines, 1) if names[-1] in line.split("#")[0]]
    for number in mentions[:100]:
        # A list may run on over a few more lines.
        for end in range(number, min(number + 20, len(lines)) + 1):
            try:
                so_far = tomllib.loads("\n".join(lines[:end]))
            except ValueError:
                continue
            if _present(so_far, keys) == keys:
                return f"line {number}"
            break
    return ""
