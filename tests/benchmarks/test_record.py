import json
import platform
import sys

import numpy as np
import pandas as pd

from benchmarks import record


def test_figures_are_saved_with_their_command_but_no_folder_of_this_machine(tmp_path, monkeypatch):
    monkeypatch.setattr(record, "RESULTS", tmp_path)
    monkeypatch.setattr(sys, "argv", [str(tmp_path / "speed.py"), "--keep", str(tmp_path / "files"), "busy"])
    record.record("speed", fish=np.int64(3), scenes=pd.DataFrame({"name": ["a", "b"], "ratio": [1 / 3, np.nan]}))
    saved = json.loads((tmp_path / "speed.json").read_text("utf-8"))
    assert saved["command"] == "python -m benchmarks.speed --keep files busy"
    assert saved["figures"] == {"fish": 3, "scenes": [{"name": "a", "ratio": 0.333333}, {"name": "b", "ratio": None}]}
    assert (saved["versions"]["python"], saved["versions"]["numpy"]) == (platform.python_version(), np.__version__)
    assert saved["machine"]["cores"] >= 1
