"""Fit the tracker's networks on simulated scenes, and rewrite sonarmix/tracking/weights.npz.

    python -m benchmarks.training --work DIR                   everything
    python -m benchmarks.training --work DIR tracks company    some stages, over the weights already there

DIR keeps the scanned scenes. Empty it after any change to the simulators or to the tracker's scan.
"""

import argparse
from importlib import import_module
from pathlib import Path

import numpy as np

from sonarmix.tracking import networks

STAGES = {"affinity": "affinity", "tracks": "tracks", "class_prior": "class_prior"}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("stages", nargs="*", default=list(STAGES))
    parser.add_argument("--work", type=Path, required=True, metavar="DIR")
    parser.add_argument("--scenes", type=int, default=22_000)
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    path = Path(networks.__file__).with_name(networks.WEIGHTS_FILE)
    weights = dict(networks.shipped_weights()) if path.exists() else {}
    for stage in options.stages:
        # Imported only here, so that the workers do not load JAX.
        fit = getattr(import_module(f"benchmarks.training.{STAGES[stage]}"), f"fit_{stage}")
        weights |= fit(options.work, options.scenes)
        np.savez_compressed(
            path, **{networks.stored_key(name): part.astype(np.float16) for name, part in weights.items()}
        )


if __name__ == "__main__":
    main()
