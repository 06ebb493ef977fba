"""The time and memory of the real 2024 season: cold, on a rerun, and after one tower count is changed.

    python benchmarks/season_time.py [METHOD...]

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

from tables import peak_mb

import sonarmix

TOWER_SHEET = "inputs/SalchaKing_vis20min.csv"
COUNTS, CHANGED = b"22-Jul,2,1,", b"22-Jul,2,9,"


def analyse(season: Path, method: str) -> tuple[float, float, float]:
    totals = sonarmix.postseason(season / "season.toml", season / "out", method=method).totals
    return time.process_time(), peak_mb(), totals["estimate"].sum()


def timed(season: Path, method: str, case: str) -> float:
    started = time.perf_counter()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        cpu_s, memory_mb, salmon = pool.submit(analyse, season, method).result()
    seconds = time.perf_counter() - started
    fits = json.loads((season / "out/run.json").read_text(encoding="utf-8"))["diagnostics"]
    print(
        f"{method:12}{case:14}{seconds:5.0f} s ({cpu_s:.0f} s of CPU), {memory_mb:.0f} MB; "
        f"{len(fits['fitted'])} fitted, {len(fits['reused'])} reused; {salmon:.1f} salmon; "
        f"converged: {fits['converged']}",
        flush=True,
    )
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", metavar="METHOD", default=["agency", "recommended"])
    methods, cold_s = parser.parse_args().methods, {}
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    for method in methods:
        with tempfile.TemporaryDirectory() as scratch:
            season = Path(scratch) / "season"
            source = Path(os.environ["SONARMIX_REFERENCE_DATA"]) / "season-2024"
            # File by file, because the reference folders may be read-only.
            (season / "inputs").mkdir(parents=True)
            for path in (source / "season.toml", *source.glob("inputs/*")):
                shutil.copyfile(path, season / path.relative_to(source))
            cold_s[method] = timed(season, method, "cold")
            timed(season, method, "rerun")
            (season / TOWER_SHEET).write_bytes((season / TOWER_SHEET).read_bytes().replace(COUNTS, CHANGED))
            timed(season, method, "one count")
    for method in methods[1:]:
        print(f"Cold, {method} takes {cold_s[method] / cold_s[methods[0]]:.2f} times as long as {methods[0]}.")


if __name__ == "__main__":
    main()
