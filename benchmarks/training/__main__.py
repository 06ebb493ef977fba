"""Train the tracker's networks on simulated scenes, and rewrite sonarmix/tracking/weights.npz.

    python -m benchmarks.training --work DIR                                everything, or what DIR still lacks
    python -m benchmarks.training --work DIR --redo tracks                  that stage and those after it, again
    python -m benchmarks.training --work DIR --effort 0.01 --out trial.npz  a quick check that it runs

It needs the `training` extra. DIR keeps each finished stage and the scanned scenes, so a run that was stopped goes on
from there. Use a new DIR after any change to the simulators or the detector.
"""

import argparse
import shutil
import time
from importlib import import_module
from pathlib import Path

import numpy as np

from sonarmix.tracking import networks

# Each stage's module has a function `fit_STAGE`, which builds on the weights of the stages before it.
STAGES = {
    "coarse": "detector",
    "fine": "detector",
    "link": "affinity",
    "stitch": "affinity",
    "tracks": "tracks",
    "class_prior": "class_prior",
}
SHIPPED = Path(networks.__file__).with_name(networks.WEIGHTS_FILE)


def read(path):
    with path.open("rb") as file:
        return networks.read_weights(file)


def write(path, weights):
    """Write the weights in half precision, with the names of their inputs. A stopped run leaves no half of a file."""
    arrays = {name: part if part.dtype.kind == "U" else part.astype(np.float16) for name, part in weights.items()}
    with path.with_suffix(".part").open("wb") as file:
        np.savez_compressed(file, **arrays)
    path.with_suffix(".part").replace(path)


def forget(work, first):
    """Delete what the folder holds of this stage and those after it."""
    stages = list(STAGES)[list(STAGES).index(first) :]
    for stage in stages:
        (work / f"{stage}.npz").unlink(missing_ok=True)
    if "fine" in stages:
        shutil.rmtree(work / "scanned", ignore_errors=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--work", type=Path, required=True, metavar="DIR")
    parser.add_argument("--redo", choices=STAGES, help="the first stage to train again")
    parser.add_argument("--effort", type=float, default=1.0, help="scales the numbers of scenes and steps")
    parser.add_argument("--out", type=Path, default=SHIPPED, help="where to write, in place of the shipped weights")
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    if options.redo:
        forget(options.work, options.redo)
    weights = {}
    for stage, module in STAGES.items():
        path, started = options.work / f"{stage}.npz", time.process_time()
        if not path.exists():
            # Imported only here, so that --help does not wait for JAX.
            fit = getattr(import_module(f"benchmarks.training.{module}"), f"fit_{stage}")
            write(path, fit(options.work, weights, options.effort))
            print(f"{stage}: done in {time.process_time() - started:.0f} s of CPU", flush=True)
        # Later stages see the weights as the tracker will: rounded.
        weights |= read(path)
    write(options.out, weights)


if __name__ == "__main__":
    main()
