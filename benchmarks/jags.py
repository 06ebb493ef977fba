"""Effective samples per second of the mixture, against JAGS running the plan's model with its latent variables.

    python -m benchmarks.jags [--method agency|plan] [--iterations N]

Needs `jags` on the path and SONARMIX_REFERENCE_DATA. Both samplers get the Salcha's fish of 2024, the same priors
and the same cores. Each is timed from data to draws, with its compilation and warm-up and with no compilation cache.
Each is scored by the least bulk effective sample size among the same parameters. JAGS is given every advantage that
leaves its model the plan's: one chain a core, a start at the priors' centres, a short burn-in, and no derived sums.
"""

import argparse
import importlib
import os
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.record import record
from sonarmix.escapement.apportion import apportion
from sonarmix.inference.diagnostics import ess_bulk, rhat
from sonarmix.models.calibration import DEFAULT_CALIBRATION as LINE

CHAINS = 2
ADAPT, BURN_IN, SPECIES_THIN = 100, 200, 25
TIMING = (0.2062, -0.2259)

MODEL = """
model {
  for (s in 1:2) {
    sex_share[s, 1:2] ~ ddirch(fives)
    male_share[s] <- sex_share[s, 1]
    for (x in 1:2) {
      mean_mm[s, x] ~ dnorm(prior_mean[s, x], pow(prior_mean_se[s, x], -2))
      sd_mm[s, x] ~ dnorm(prior_sd[s, x], pow(prior_sd_se[s, x], -2))
      precision[s, x] <- pow(sd_mm[s, x], -2)
    }
  }
  level ~ dnorm(prior_level, pow(level_sd, -2))
  slope ~ dnorm(prior_slope, pow(slope_sd, -2))
  intercept_mm <- level - slope * centre
  tau <- pow(sigma_mm, -2)
  PAIRS
  for (i in 1:n) {
    share[i, 1:2] ~ ddirch(by_date[i, 1:2])
    species[i] ~ dcat(share[i, 1:2])
    sex[i] ~ dcat(sex_share[species[i], 1:2])
    true[i] ~ dnorm(mean_mm[species[i], sex[i]], precision[species[i], sex[i]])
    sonar[i] ~ dnorm(level + slope * (true[i] - centre), tau)
  }
}
"""
PAIRS = """sigma_mm ~ dunif(0, 100)
  for (j in 1:length(pair_true)) { pair_sonar[j] ~ dnorm(level + slope * (pair_true[j] - centre), tau) }"""


def r_dump(values: dict) -> str:
    def literal(value: np.ndarray) -> str:
        flat = f"c({', '.join(map(repr, value.ravel(order='F').tolist()))})"
        return flat if value.ndim < 2 else f"structure({flat}, .Dim=c{value.shape})"

    return "".join(f'"{name}" <- {literal(np.asarray(value))}\n' for name, value in values.items())


def jags_data(fish: pd.DataFrame, priors: pd.DataFrame, pairs: pd.DataFrame | None) -> dict:
    p = expit(TIMING[0] + TIMING[1] * (pd.to_datetime(fish["date"]).dt.day_of_year.to_numpy() - 205))
    centre = fish["sonar_mm"].mean()
    data = {"n": len(fish), "sonar": fish["sonar_mm"], "by_date": np.column_stack([p, 1 - p]), "fives": [5, 5]}
    data |= {"centre": centre, "prior_level": LINE.sonar_mm(centre), "prior_slope": LINE.slope}
    for name in ("mean", "mean_se", "sd", "sd_se"):
        data[f"prior_{name}"] = priors[f"{name}_mm"].to_numpy().reshape(2, 2)
    if pairs is not None:
        return data | {
            "level_sd": 100,
            "slope_sd": 3.16,
            "pair_true": pairs["true_mm"],
            "pair_sonar": pairs["sonar_mm"],
        }
    at = np.array([1, centre, 0])
    level_sd = np.sqrt(at @ LINE.covariance @ at)
    return data | {"level_sd": level_sd, "slope_sd": LINE.standard_errors[1], "sigma_mm": LINE.sigma_mm}


def jags_chain(folder: Path, chain: int, names: list[str], iterations: int) -> dict[str, np.ndarray]:
    """One chain in a process of its own. Every parameter starts at the middle of its prior."""
    seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {chain + 1}\n'
    (folder / f"start{chain}.R").write_text(seed, encoding="utf-8")
    script = [
        'model in "model.bug"', 'data in "data.R"', "compile", f'parameters in "start{chain}.R"', "initialize",
        f"adapt {ADAPT}", f"update {BURN_IN}", *(f"monitor {name}" for name in names),
        f"monitor species, thin({SPECIES_THIN})", f"update {iterations}", f'coda *, stem("out{chain}")', "exit",
    ]  # fmt: skip
    (folder / f"run{chain}.cmd").write_text("\n".join(script) + "\n", encoding="utf-8")
    done = subprocess.run(["jags", f"run{chain}.cmd"], cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"JAGS failed:\n{done.stdout}{done.stderr}")
    index = map(str.split, (folder / f"out{chain}index.txt").read_text(encoding="utf-8").splitlines())
    values = np.loadtxt(folder / f"out{chain}chain1.txt", usecols=1)
    return {label: values[int(first) - 1 : int(last)] for label, first, last in index}


def run_jags(data: dict, names: list[str], iterations: int) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(min(CHAINS, os.cpu_count() or 1)) as pool:
        folder = Path(name)
        (folder / "model.bug").write_text(
            MODEL.replace("PAIRS", PAIRS if "pair_true" in data else ""), encoding="utf-8"
        )
        (folder / "data.R").write_text(r_dump(data), encoding="utf-8")
        chains = list(pool.map(lambda chain: jags_chain(folder, chain, names, iterations), range(CHAINS)))
    return {label: np.stack([chain[label] for chain in chains]) for label in chains[0]}


def timed(job):
    """The result, the seconds on the clock, and the seconds of CPU with child processes."""
    wall, cpu = time.perf_counter(), sum(os.times()[:4])
    return job(), time.perf_counter() - wall, sum(os.times()[:4]) - cpu


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--method", choices=["agency", "plan"], default="agency")
    parser.add_argument("--iterations", type=int, default=3000, help="kept by each JAGS chain")
    arguments = parser.parse_args()
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    _, import_s, _ = timed(lambda: importlib.import_module("sonarmix.models.plan.mixture"))

    season = Path(os.environ["SONARMIX_REFERENCE_DATA"]) / "season-2024"
    fish = pd.read_csv(season / "agency-results" / "chinook_probability_by_fish.csv")
    priors = pd.read_csv(season / "agency-results" / "length_priors.csv").query("river == 'Salcha'")
    pairs = pd.read_csv(season / "inputs" / "tethered_pairs.csv") if arguments.method == "agency" else None
    names = ["mean_mm", "sd_mm", "male_share", "intercept_mm", "slope", *([] if pairs is None else ["sigma_mm"])]

    seconds = {}

    def run(label, fit, /, **inputs):
        result, *seconds["sonarmix"] = timed(lambda: fit(**inputs))
        return result

    ours = apportion(fish, method=arguments.method, length_priors=priors, species_timing=TIMING, run=run)
    data = jags_data(ours.fish, priors, pairs)
    theirs, *seconds["JAGS"] = timed(lambda: run_jags(data, names, arguments.iterations))
    is_chinook = [theirs.pop(label) == 1 for label in list(theirs) if label.startswith("species")]
    chinook = {"sonarmix": ours.count_draws(), "JAGS": np.sum(is_chinook, axis=0)}
    draws = {"sonarmix": {name: ours.fit.draws[name] for name in names}, "JAGS": theirs}

    rates, rows = {}, []
    for sampler, values in draws.items():
        ess, slowest = min((ess_bulk(value).min(), name) for name, value in values.items())
        wall, cpu = seconds[sampler]
        rates[sampler] = ess / np.array([wall, cpu, wall + import_s * (sampler == "sonarmix")])
        rows.append(
            {
                "sampler": sampler,
                "seconds": wall,
                "cpu_s": cpu,
                "slowest": slowest,
                "ess": ess,
                "ess_per_s": ess / wall,
                "max_rhat": max(rhat(value).max() for value in values.values()),
                "chinook": chinook[sampler].mean(),
                "chinook_sd": chinook[sampler].std(),
            }
        )
    ratios = zip(("by_clock", "by_cpu", "with_import_of_jax"), rates["sonarmix"] / rates["JAGS"], strict=True)
    record(f"jags-{arguments.method}", fish=len(ours.fish), samplers=rows, ratio_of_ess_per_s=[dict(ratios)])


if __name__ == "__main__":
    main()
