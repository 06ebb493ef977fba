"""Posterior draws in HDF5, laid out as ArviZ expects: a netCDF group `posterior` with chain and draw first."""

import json
from dataclasses import asdict
from pathlib import Path

import h5netcdf
import h5py
import numpy as np

from sonarmix import __version__
from sonarmix.errors import InputError
from sonarmix.inference.fit import Diagnostics, Fit, Search
from sonarmix.output import to_json
from sonarmix.recordings.hdf5 import atomic_hdf5

# Version 2 added the tail effective sample size and the searches to the diagnostics.
DRAWS_FORMAT_VERSION = 2


def _axes(fit: Fit, name: str) -> list[str]:
    """Name a parameter's axes, making names up where the fit gives none."""
    further = fit.dims.get(name) or [f"{name}_dim_{axis}" for axis in range(fit.draws[name].ndim - 2)]
    return ["chain", "draw", *further]


def _write_coordinate(group: h5netcdf.Group, axis: str, labels: list[object]) -> None:
    values = np.asarray(labels) if all(isinstance(label, int | float | np.number) for label in labels) else None
    if values is None:
        values = np.array([str(label) for label in labels], dtype=h5py.string_dtype())
    group.create_variable(axis, (axis,), values.dtype, data=values)


def write_draws(fit: Fit, path: Path) -> None:
    """Write a fit's draws, labels and diagnostics. The file appears whole or not at all."""
    sizes: dict[str, int] = {}
    for name, values in fit.draws.items():
        sizes.update(zip(_axes(fit, name), values.shape, strict=True))
    with atomic_hdf5(path) as scratch, h5netcdf.File(scratch, "w") as file:
        file.attrs["sonarmix_draws_version"] = DRAWS_FORMAT_VERSION
        file.attrs["sonarmix_version"] = __version__
        file.attrs["diagnostics"] = json.dumps(asdict(fit.diagnostics), default=float)
        file.attrs["labels"] = to_json({"names": list(fit.draws), "dims": fit.dims, "coords": fit.coords})
        group = file.create_group("posterior")
        group.dimensions = sizes
        for axis, size in sizes.items():
            if axis not in fit.draws:
                _write_coordinate(group, axis, list(fit.coords.get(axis, range(size))))
        for name, values in fit.draws.items():
            group.create_variable(name, _axes(fit, name), data=np.asarray(values))


def read_draws(path: Path) -> Fit:
    """Read the fit that `write_draws` wrote, or raise an `InputError` if its format is newer."""
    with h5py.File(path, "r") as file:
        if file.attrs["sonarmix_draws_version"] > DRAWS_FORMAT_VERSION:
            raise InputError("These draws were written by a newer sonarmix. Upgrade to read them.", path)
        labels = json.loads(file.attrs["labels"])
        draws = {name: file["posterior"][name][()] for name in labels["names"]}
        stored = json.loads(file.attrs["diagnostics"])
        searches = tuple(Search(**search) for search in stored.pop("searches", ()))
        return Fit(draws, Diagnostics(**stored, searches=searches), labels["dims"], labels["coords"])
