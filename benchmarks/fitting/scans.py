"""Lessons as the linker leaves them, kept on disk so that each network's fit can go over them again."""

import multiprocessing
import pickle
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.fitting.labels import bodies_of, labelled
from benchmarks.fitting.lessons import lesson
from sonarmix.tracking.engines import kernels_for
from sonarmix.tracking.scan import scan


@dataclass(frozen=True)
class Scanned:
    index: int
    sightings: np.ndarray
    bodies: pd.DataFrame
    seconds: float
    upstream: int


def scanned(folder, index):
    path = folder / f"{index}.pickle"
    if not path.exists():
        own = lesson(index)
        seen, (bodies, poses) = scan(own.blocks, kernels_for("numba", "cpu")), bodies_of(own.poses)
        path.write_bytes(
            pickle.dumps(Scanned(index, labelled(seen.sightings, poses), bodies, seen.seconds, own.upstream))
        )
    return pickle.loads(path.read_bytes())


def _work(folder, function, index):
    one = scanned(folder, index)
    return function(one) if len(one.sightings) else None


def over_lessons(folder, indices, function):
    """The function's answers for the lessons in which anything was seen, worked out on every core."""
    with multiprocessing.get_context("spawn").Pool() as pool:
        answers = pool.imap(partial(_work, folder, function), indices, chunksize=8)
        return [answer for answer in answers if answer is not None]
