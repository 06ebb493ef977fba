"""How the time and memory of `apportion` grow with the number of fish.

    python -m benchmarks.mixture_scaling [FISH...] [--method plan|agency] [--min-length MM]

The fish are simulated from the shipped Salcha priors. Each size runs in a new process, so each pays for compilation.
The time covers the fit, each fish's probability, and the species draws for every hour. With `--min-length 1` no fish is
cut off, so the model is true, and its count of Chinook should match the truth.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy.special import expit

import sonarmix
from benchmarks.record import peak_mb, record
from sonarmix.escapement.rules import preset
from sonarmix.models.calibration import DEFAULT_CALIBRATION as LINE
from sonarmix.models.priors import TIMING_ORIGIN_DAY, shipped_length_priors, shipped_species_timing

YEAR, DAYS = 2025, 44


def simulated_fish(size: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    priors, timing = shipped_length_priors("Salcha", YEAR), shipped_species_timing("Salcha", YEAR)
    time = pd.Timestamp(YEAR, 6, 23) + pd.to_timedelta(rng.integers(24 * DAYS, size=size), "h")
    chinook = rng.random(size) < expit(timing.intercept + timing.slope * (time.day_of_year - TIMING_ORIGIN_DAY))
    group = priors.iloc[2 * ~chinook + rng.integers(2, size=size)]
    sonar_mm = rng.normal(LINE.sonar_mm(rng.normal(group["mean_mm"], group["sd_mm"])), LINE.sigma_mm)
    return pd.DataFrame({"time": time, "sonar_mm": sonar_mm, "chinook": chinook})


def measure(size: int, method: str, min_length_mm: float) -> dict[str, float]:
    fish = simulated_fish(size)
    wall, cpu = time.perf_counter(), time.process_time()
    split = sonarmix.apportion(fish, river="Salcha", method=preset(method, {"fit_min_length_mm": min_length_mm}))
    chinook = split.count_draws(groups=pd.factorize(split.fish["time"])[0]).sum(axis=1)
    return {
        "fish": size,
        "seconds": time.perf_counter() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "peak_mb": peak_mb(),
        "rhat": split.fit.diagnostics.max_rhat,
        "ess": split.fit.diagnostics.min_ess_bulk,
        "chinook": chinook.mean(),
        "sd": chinook.std(),
        "truth": split.fish["chinook"].sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("fish", type=int, nargs="*", default=[1000, 10_000, 100_000])
    parser.add_argument("--method", choices=["agency", "plan"], default="plan")
    parser.add_argument("--min-length", type=float, default=450)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = [pool.submit(measure, size, arguments.method, arguments.min_length) for size in arguments.fish]
        table = pd.DataFrame([run.result() for run in runs])
    table["times_first"] = table["seconds"] / table["seconds"][0]
    record(f"mixture_scaling-{arguments.method}-{arguments.min_length:g}mm", fits=table)


if __name__ == "__main__":
    main()
