"""Make the worked example: simulate recordings of tethered fish, and calibrate the tracker on them.

    python calibration/simulate_tethered.py OUT

OUT gets a recording of each fish, `tethered.csv` with their true lengths, and the calibration in `line/`.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import sonarmix
from sonarmix.simulate import Scene, SonarSettings, Swimmer, write_recording

FISH, SECONDS = 24, 15
SONAR = SonarSettings(samples=800, range_start_m=2, range_end_m=14)


def main(out: Path) -> None:
    # Lengths and ranges are paired at random, so that the range term can be told from the slope.
    true_mm = np.linspace(480, 1080, FISH).round()
    range_m = np.random.default_rng(0).permutation(np.linspace(4, 12, FISH))
    tethered = pd.DataFrame({"recording": [f"fish-{n + 1:02}.aris" for n in range(FISH)], "true_mm": true_mm})
    for n, name in enumerate(tethered["recording"]):
        fish = Swimmer(true_mm=true_mm[n], time_s=0, range_m=range_m[n], behaviour="tethered")
        write_recording(Scene(sonar=SONAR, seconds=SECONDS, fish=[fish], seed=n), out / name)
    tethered.to_csv(out / "tethered.csv", index=False)
    result = sonarmix.calibrate(out / "tethered.csv", out=out / "line", range_term=True)
    result.pairs[["true_mm", "tracker_mm", "range_m"]].to_csv(out / "pairs.csv", index=False)
    print(result.line.describe())


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
