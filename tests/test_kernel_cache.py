import errno
import importlib.util
import sys

import numba
import pytest

SOURCE = """
from sonarmix.kernel_cache import cached_njit

@cached_njit(nogil=True)
def double(value):
    return 2 * value
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it."""
    (tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def load():
        spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        return module.double

    return load


def answers_from_cache(kernel):
    assert (kernel(21), kernel(0.25)) == (42, 0.5)
    return sum(kernel.stats.cache_hits.values())


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: bytes(len(content)),
        lambda content: content[: len(content) // 2],
        lambda content: content[:512] + bytes(512) + content[1024:],
    ],
    ids=["empty", "zeros", "cut short", "a hole"],
)
def test_a_cache_file_that_a_power_cut_spoilt_is_compiled_again_and_mended(fresh, tmp_path, damage):
    assert answers_from_cache(fresh()) == 0
    spoilt, _ = tmp_path.rglob("*.nbc")
    spoilt.write_bytes(damage(spoilt.read_bytes()))
    assert [answers_from_cache(fresh()), answers_from_cache(fresh())] == [1, 2]


def test_a_changed_kernel_is_not_taken_from_the_cache(fresh, tmp_path):
    assert fresh()(21) == 42
    (tmp_path / "doubling.py").write_text(SOURCE.replace("2 *", "20 *"))
    assert fresh()(21) == 420


@pytest.mark.parametrize("failing", ["numba.core.caching.tempfile.TemporaryFile", "pathlib.Path.replace"])
def test_kernels_work_where_nothing_can_be_written(fresh, tmp_path, monkeypatch, failing):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(failing, refuse)
    assert answers_from_cache(fresh()) == 0
    assert not [*tmp_path.rglob("*.nbc"), *tmp_path.rglob(".partial-*")]
