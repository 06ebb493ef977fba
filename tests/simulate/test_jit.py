import os
import subprocess
import sys
from pathlib import Path

import sonarmix

KERNEL = """
from helper import level
from sonarmix.simulate.jit import kernel

@kernel
def paint():
    return level()
"""
HELPER = """
from sonarmix.simulate.jit import inner

@inner
def level():
    return {}
"""


def test_a_cached_kernel_is_compiled_again_when_a_helper_in_another_file_changes(tmp_path):
    (tmp_path / "painter.py").write_text(KERNEL)
    environment = os.environ | {"PYTHONPATH": str(Path(sonarmix.__file__).parents[1])}

    def painted_with(level):
        (tmp_path / "helper.py").write_text(HELPER.format(level))
        command = [sys.executable, "-c", "import painter; print(painter.paint())"]
        return int(subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=True).stdout)

    assert [painted_with(1), painted_with(200)] == [1, 200]
