import os
import pickle
import shutil
import socket
import subprocess
import sys
import time

import psutil
import pytest

from sonarmix import workers
from sonarmix.errors import InputError
from sonarmix.workers import run_each
from sonarmix.workflows.track import track
from tests.jobs import misbehave


def test_neither_an_error_nor_a_dead_worker_stops_a_batch(tmp_path):
    names = ["first", "always dies", "fails", "dies once", "last"]
    outcomes = {path.name: outcome for path, outcome in run_each(misbehave, [tmp_path / name for name in names], 2)}
    assert "worker process died" in outcomes.pop("always dies").message
    assert "ZeroDivisionError: a fault of ours" in outcomes.pop("fails").message
    assert outcomes.keys() == {"first", "dies once", "last"}
    assert all(method == "spawn" and pid != os.getpid() for method, pid in outcomes.values())


def test_workers_end_when_their_parent_is_killed(tmp_path, request):
    script = (
        "import sys, pathlib, tests.jobs as jobs, sonarmix.workers as workers;"
        "list(workers.run_each(jobs.linger, [pathlib.Path(sys.argv[1])] * 2, 2))"
    )
    command = [sys.executable, "-c", script, tmp_path / "item"]
    with subprocess.Popen(command, cwd=request.config.rootpath, stderr=subprocess.DEVNULL) as parent:
        while len(started := list(tmp_path.glob("*.pid"))) < 2 and parent.poll() is None:
            time.sleep(0.05)
        workers = [psutil.Process(int(file.stem)) for file in started]
        parent.kill()
    alive = psutil.wait_procs(workers, timeout=3)[1]
    assert len(workers) == 2
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in alive)


def test_a_cluster_survives_a_lost_worker_and_skips_finished_files(passage, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "in").mkdir()
    for index in range(10):
        shutil.copy(passage, tmp_path / "in" / f"{index}.aris")
    (tmp_path / "in" / "bad.aris").write_text("not sonar", encoding="utf-8")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **loopback) as local:
        steps, killed = [], []

        def kill_a_busy_worker(task, done, total):
            steps.append(done)
            busy = [worker.address for worker in list(local.scheduler.workers.values()) if worker.processing]
            if done and busy and not killed:
                killed.append(next(nanny.pid for nanny in local.workers.values() if nanny.worker_address == busy[0]))
                psutil.Process(killed[0]).kill()

        options = {"upstream": "left", "out": tmp_path / "out", "scheduler": local.scheduler_address}
        first = track(tmp_path / "in", progress=kill_a_busy_worker, **options)
        assert killed
        assert first.recordings["status"].tolist() == ["ok"] * 10 + ["unreadable"]
        assert first.recordings["up"].sum() == 10
        steps.clear()
        again = track(tmp_path / "in", progress=kill_a_busy_worker, **options)
        monkeypatch.setattr(workers, "installation", lambda: "sonarmix 99")
        with pytest.raises(InputError, match=r"worker tcp.* but this computer has sonarmix 99"):
            track(tmp_path / "in", **options)
    assert steps == [10, 11]
    assert again.fish.equals(first.fish)


def test_an_absent_scheduler_is_a_clear_error(passage, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            track(passage, upstream="left", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    with pytest.raises(InputError, match="not a scheduler's address"):
        track(passage, upstream="left", scheduler="nonsense://")


def test_a_worker_that_joins_with_another_release_runs_nothing():
    assert workers._run_if_same(workers.installation(), pickle.dumps(abs), -1) == 1
    assert "this computer has sonarmix 99" in workers._run_if_same("sonarmix 99", pickle.dumps(abs), -1).message


def test_other_weights_or_source_make_another_installation(tmp_path, monkeypatch):
    monkeypatch.setattr(workers.sonarmix, "__file__", str(tmp_path / "__init__.py"))

    def installation(source, weights):
        (tmp_path / "a.py").write_bytes(source)
        (tmp_path / "weights.npz").write_bytes(weights)
        return workers.installation.__wrapped__()

    assert len({installation(b"a\n", b"1"), installation(b"b\n", b"1"), installation(b"a\n", b"2")}) == 3
    assert installation(b"a\r\n", b"1") == installation(b"a\n", b"1")
