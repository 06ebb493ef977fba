"""Describe what today's code accepts, as plain data: commands, Python signatures and settings files."""

import dataclasses
import enum
import importlib
import inspect
from typing import Literal, get_args, get_origin, get_type_hints

import typer
from pydantic import BaseModel
from typer.models import ParameterInfo

from sonarmix.cli.app import app
from sonarmix.escapement.rules import Rules
from sonarmix.season.season_file import SeasonFile
from sonarmix.tables.stock import ChapmanCase, CreelCase, ReconstructCase, RecruitCase

PUBLIC_MODULES = ("sonarmix", "sonarmix.simulate", "sonarmix.stock")
SETTINGS_FILES = {
    "season file": SeasonFile,
    # The season file holds its rules as a plain mapping, so they are not found by walking it.
    "season file.rules": Rules,
    "recruit case": RecruitCase,
    "reconstruct case": ReconstructCase,
    "chapman case": ChapmanCase,
    "creel case": CreelCase,
}


def _plain(value):
    """Return a default as JSON would hold it, with no name of a class or function, since those may move."""
    if isinstance(value, enum.Enum):
        return value.value
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is None or (isinstance(value, str | int | float) and value != float("inf")):
        return value
    return "a function" if callable(value) else str(value)


def _types_within(annotation):
    yield annotation
    for inner in get_args(annotation):
        yield from _types_within(inner)


def _choices(types):
    listed = (
        get_args(one) if get_origin(one) is Literal else one if isinstance(one, enum.EnumType) else () for one in types
    )
    choices = [_plain(choice) for some in listed for choice in some]
    return {"choices": choices} if choices else {}


def _option(command, parameter):
    # Read from the annotation, because Typer's own description of a type differs between its versions.
    types = list(_types_within(get_type_hints(command.callback, include_extras=True)[parameter.name]))
    declared = next((one for one in types if isinstance(one, ParameterInfo)), ParameterInfo())
    facts = {"required": True} if parameter.required else {"default": _plain(parameter.default)}
    words = {bool: "nothing", int: "whole number", float: "number"}
    facts["takes"] = ", ".join(word for one in types for kind, word in words.items() if one is kind) or "text"
    if parameter.multiple or parameter.nargs == -1:
        facts["repeats"] = True
    if not declared.case_sensitive:
        facts["any_case"] = True
    limits = {"min": declared.min, "max": declared.max}
    return facts | _choices(types) | {limit: value for limit, value in limits.items() if value is not None}


def commands(command=None, name="sonarmix"):
    """Describe a command and all below it. Arguments go by their place, since their names are never typed."""
    command = command or typer.main.get_command(app)
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    options = [one for one in command.params if one.param_type_name == "option"]
    found = {
        name: {f"argument {place}": _option(command, one) for place, one in enumerate(arguments, 1)}
        | {flag: _option(command, one) for one in options for flag in (*one.opts, *one.secondary_opts)}
    }
    for word, below in getattr(command, "commands", {}).items():
        found |= commands(below, f"{name} {word}")
    return found


def signature(function):
    """Describe the parameters of a function, a bound method or a class."""
    fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
    made = {field.name: field.default_factory() for field in fields if callable(field.default_factory)}
    found = {}
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items(), 1):
        facts = found[name] = {}
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            facts["position"] = position
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            facts["by_name"] = True
        if parameter.default is not parameter.empty:
            facts["default"] = _plain(made.get(name, parameter.default))
        elif facts:
            facts["required"] = True
    return found


def signatures():
    """Describe every name that a public module exports."""
    return {
        f"{module.__name__}.{name}": signature(value) if callable(value := getattr(module, name)) else {}
        for module in map(importlib.import_module, PUBLIC_MODULES)
        for name in module.__all__
    }


def _sections(name, model):
    found = {name: {}}
    for key, field in model.model_fields.items():
        key, types = field.alias or key, list(_types_within(field.annotation))
        default = field.get_default(call_default_factory=True)
        facts = found[name][key] = {"required": True} if field.is_required() else {"default": _plain(default)}
        facts |= _choices(types)
        for rule in field.metadata:
            bounds = {"ge": "min", "gt": "min", "le": "max", "lt": "max"}
            facts |= {limit: getattr(rule, bound) for bound, limit in bounds.items() if hasattr(rule, bound)}
        for one in types:
            if get_origin(one) is None and inspect.isclass(one) and issubclass(one, BaseModel):
                found |= _sections(f"{name}.{key}", one)
    return found


def settings():
    """Describe the keys of each section of the season file and of the stock case files."""
    return {name: keys for file, model in SETTINGS_FILES.items() for name, keys in _sections(file, model).items()}
