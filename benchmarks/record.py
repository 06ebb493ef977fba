"""What the benchmarks share: saving their figures with how they were made, and measuring peak memory."""

import json
import os
import platform
import shlex
import subprocess
import sys
from contextlib import suppress
from datetime import date
from importlib import metadata
from pathlib import Path

import pandas as pd
import psutil

import sonarmix
from sonarmix.output import to_json, write_text

RESULTS = Path(__file__).with_name("results")
LIBRARIES = ("jax", "numba", "numpy", "numpyro", "opencv-python-headless", "pandas", "scipy")


def record(name, **figures):
    """Print the figures, and write them to benchmarks/results/NAME.json with the command, versions and machine.

    A figure is a number, a text, a dict, or a table: a DataFrame or a list of dicts. A table's index is not kept.
    """
    for title, figure in figures.items():
        if isinstance(figure, list | pd.DataFrame):
            table = pd.DataFrame(figure)
            figures[title] = table.to_dict("records")
            print(f"\n{title}\n{table.to_string(index=False, float_format='{:.5g}'.format)}")
        else:
            print(f"\n{title}: {figure}")
    rounded = json.loads(to_json(figures), parse_float=lambda text: float(f"{float(text):.6g}"))
    made = {"command": command(), "date": date.today(), "versions": versions(), "machine": machine()}
    write_text(to_json(made | {"figures": rounded}), RESULTS / f"{name}.json")
    print(f"\nWrote benchmarks/results/{name}.json")


def command():
    """Return the running benchmark's command. Absolute paths are cut to their last part, as they suit one machine."""
    script, *arguments = sys.argv
    arguments = [Path(word).name if Path(word).is_absolute() else word for word in arguments]
    return shlex.join(["python", "-m", f"benchmarks.{Path(script).stem}", *arguments])


def versions():
    found = {"sonarmix": sonarmix.__version__, "commit": None, "python": platform.python_version()}
    with suppress(OSError, subprocess.CalledProcessError):
        git = ["git", "-C", Path(__file__).parent, "rev-parse", "--short", "HEAD"]
        found["commit"] = subprocess.run(git, capture_output=True, text=True, check=True).stdout.strip()
    return found | {name: metadata.version(name) for name in LIBRARIES}


def machine():
    """Return the hardware, and its load over the last five minutes: a load above the cores inflates clock times."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        cpuinfo = Path("/proc/cpuinfo").read_text(encoding="utf-8")
        processor = cpuinfo.split("model name")[1].splitlines()[0].strip("\t :")
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": processor,
        "cores": os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9),
        "load": round(psutil.getloadavg()[1], 1),
    }


def peak_mb():
    """Return the most memory that this process has held."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e6
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    status = Path("/proc/self/status").read_text(encoding="utf-8")
    return int(status.split("VmHWM:")[1].split()[0]) / 1e3
