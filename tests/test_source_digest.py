import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sonarmix
from sonarmix.source_digest import source_digest

FIT_KEY = "from sonarmix.workflows.fit_cache import fit_digest; print(fit_digest(print, {}))"
KERNEL_KEY = "from sonarmix.tracking.jit import kernel, source_digest as f; print(kernel(f).py_func.__qualname__)"


def test_editing_or_renaming_a_file_at_any_depth_changes_the_digest(tmp_path):
    (tmp_path / "deep").mkdir()
    file = tmp_path / "deep" / "a.py"
    file.write_text("x = 1")
    first = source_digest(tmp_path)
    file.write_text("x = 2")
    edited = source_digest(tmp_path)
    file.rename(file.with_name("b.py"))
    assert len({first, edited, source_digest(tmp_path)}) == 3


@pytest.mark.parametrize(("key", "edited"), [(FIT_KEY, "inference/mcmc.py"), (KERNEL_KEY, "tracking/grid.py")])
def test_a_cache_is_not_served_after_code_that_it_rests_on_has_changed(tmp_path, key, edited):
    copy = shutil.copytree(
        Path(sonarmix.__file__).parent, tmp_path / "sonarmix", ignore=shutil.ignore_patterns("__pycache__")
    )

    def cache_key():
        return subprocess.run([sys.executable, "-c", key], cwd=tmp_path, capture_output=True, check=True).stdout

    before = cache_key()
    with (copy / edited).open("a") as file:
        file.write("CHANGED = True\n")
    assert cache_key() != before
