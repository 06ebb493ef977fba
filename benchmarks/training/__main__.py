"""Train the tracker's networks on simulated scenes, and rewrite sonarmix/tracking/weights.npz.

    python -m benchmarks.training --work DIR                       everything
    python -m benchmarks.training --work DIR tracks class_prior    some stages, over the weights already there
    python -m benchmarks.training --work DIR --scenes 10 --steps 50 --out trial.npz    a quick check that it runs

It needs the `training` extra. DIR keeps the scanned scenes: empty it after any change to the simulators or to the
tracker's scan.
"""

import argparse
from importlib import import_module
from pathlib import Path

import numpy as np

from sonarmix.tracking import networks

# Each is a module with a function `fit_STAGE`, and builds on the weights of those before it.
STAGES = ("affinity", "tracks", "class_prior")
SHIPPED = Path(networks.__file__).with_name(networks.WEIGHTS_FILE)


def read(path):
    with path.open("rb") as file:
        return networks.read_weights(file)


def write(path, weights):
    """Write the weights in half precision, with the names of their inputs."""
    arrays = {name: part if part.dtype.kind == "U" else part.astype(np.float16) for name, part in weights.items()}
    with path.open("wb") as file:
        np.savez_compressed(file, **{networks.stored_key(name): part for name, part in arrays.items()})


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("stages", nargs="*", default=list(STAGES), help=f"any of {', '.join(STAGES)}")
    parser.add_argument("--work", type=Path, required=True, metavar="DIR")
    parser.add_argument("--scenes", type=int, default=22_000)
    parser.add_argument("--steps", type=int, default=60_000, help="of gradient descent, for each network")
    parser.add_argument("--out", type=Path, default=SHIPPED, help="where to write, in place of the shipped weights")
    options = parser.parse_args()
    if unknown := set(options.stages) - set(STAGES):
        parser.error(f"{', '.join(sorted(unknown))} is not a stage. Use any of {', '.join(STAGES)}.")
    options.work.mkdir(parents=True, exist_ok=True)
    weights = next((read(path) for path in (options.out, SHIPPED) if path.exists()), {})
    for stage in options.stages:
        # Imported only here, so that --help does not wait for JAX.
        fit = getattr(import_module(f"benchmarks.training.{stage}"), f"fit_{stage}")
        write(options.out, weights | fit(options.work, options.scenes, options.steps, weights))
        # Later stages see the weights as the tracker will: rounded.
        weights = read(options.out)


if __name__ == "__main__":
    main()
