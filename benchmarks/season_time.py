"""The time and memory of the real 2024 season: cold, on a rerun, and after one tower count is changed.

    python -m benchmarks.season_time [METHOD...]

Needs SONARMIX_REFERENCE_DATA. Every run is a new process, timed from its start to its exit. A cold run has no cache
of fits or of compiled code.
"""

import argparse
import json
import os
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import sonarmix
from benchmarks.record import peak_mb, record

TOWER_SHEET = "inputs/SalchaKing_vis20min.csv"
COUNTS, CHANGED = b"22-Jul,2,1,", b"22-Jul,2,9,"


def analyse(season: Path, method: str) -> tuple[float, float, float]:
    totals = sonarmix.postseason(season / "season.toml", season / "out", method=method).totals
    return time.process_time(), peak_mb(), totals["estimate"].sum()


def timed(season: Path, method: str, case: str) -> dict:
    started = time.perf_counter()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        cpu_s, memory_mb, salmon = pool.submit(analyse, season, method).result()
    seconds = time.perf_counter() - started
    fits = json.loads((season / "out/run.json").read_text(encoding="utf-8"))["diagnostics"]
    print(f"{method}, {case}: {seconds:.0f} s", flush=True)
    return {
        "method": method,
        "case": case,
        "seconds": seconds,
        "cpu_s": cpu_s,
        "peak_mb": memory_mb,
        "fitted": len(fits["fitted"]),
        "reused": len(fits["reused"]),
        "salmon": salmon,
        "converged": fits["converged"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", metavar="METHOD", default=["agency", "recommended"])
    methods, runs = parser.parse_args().methods, []
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    for method in methods:
        with tempfile.TemporaryDirectory() as scratch:
            season = Path(scratch) / "season"
            source = Path(os.environ["SONARMIX_REFERENCE_DATA"]) / "season-2024"
            # File by file, because the reference folders may be read-only.
            (season / "inputs").mkdir(parents=True)
            for path in (source / "season.toml", *source.glob("inputs/*")):
                shutil.copyfile(path, season / path.relative_to(source))
            runs += [timed(season, method, "cold"), timed(season, method, "rerun")]
            (season / TOWER_SHEET).write_bytes((season / TOWER_SHEET).read_bytes().replace(COUNTS, CHANGED))
            runs.append(timed(season, method, "one count"))
    record("season_time", runs=[run | {"times_first": run["seconds"] / runs[0]["seconds"]} for run in runs])


if __name__ == "__main__":
    main()
