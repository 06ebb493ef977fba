"""The stick, with the downloads stood in for: Python by empty files, and the index by a few tiny wheels."""

import shutil
import subprocess
import sys
import zipfile
from importlib import metadata

import pytest
from packaging.requirements import Requirement

import sonarmix
from sonarmix.workflows import stick, stick_installer

INDEX = {
    "typer": ["colorama; platform_system == 'Windows'", "uvloop; sys_platform == 'linux'", "docs; extra == 'docs'"],
    "colorama": ["tzdata[all]>=1; python_version < '3.12'"],
    "tzdata": ["zones; extra == 'all'"],
    "zones": [],
}


@pytest.fixture
def town(monkeypatch, tmp_path):
    def download(requirements, wheels):
        for name in INDEX.keys() & {Requirement(one).name for one in requirements}:
            with zipfile.ZipFile(wheels / f"{name}-1.0-py3-none-any.whl", "w") as wheel:
                needs = "".join(f"Requires-Dist: {need}\n" for need in INDEX[name])
                wheel.writestr(f"{name}-1.0.dist-info/METADATA", f"Name: {name}\n{needs}")

    def download_python(prefix):
        names = ["python.exe", "python.pdb", "vcruntime140.dll", "vcruntime140_1.dll", "DLLs/_ssl.pyd", "Lib/os.py"]
        for name in [*names, "Library/bin/msvcp140.dll", "Library/bin/sqlite3.dll"]:
            (prefix / name).parent.mkdir(parents=True, exist_ok=True)
            (prefix / name).write_text(name)

    monkeypatch.setattr(stick, "_download", download)
    monkeypatch.setattr(stick, "_download_python", download_python)
    monkeypatch.setattr(stick, "own_requirements", lambda: ["typer", "pytest; extra == 'test'"])
    (tmp_path / "stick").mkdir()
    return tmp_path / "stick"


def test_a_stick_gets_what_windows_needs_whatever_system_fills_it(town, cli):
    (town / "holiday.jpg").write_text("mine")
    assert [cli("stick", town).status for _ in range(2)] == [0, 0]
    files = town / "sonarmix-files"
    assert {path.name.split("-")[0] for path in files.glob("wheels/*")} == {"sonarmix", *INDEX}
    assert (files / "python" / "msvcp140.dll").exists() and not (files / "python" / "python.pdb").exists()
    assert {path.name for path in town.iterdir()} == {"holiday.jpg", "Install sonarmix.bat", "sonarmix-files"}


def test_a_library_with_no_windows_wheel_stops_the_fill_in_town(town, cli, monkeypatch):
    monkeypatch.delitem(INDEX, "zones")
    done = cli("stick", town)
    assert done.status == 2 and "zones" in done.err and not list(town.iterdir())


def test_sonarmix_packs_itself_as_a_wheel_that_pip_installs(tmp_path):
    stick.write_own_wheel(tmp_path, stick.own_requirements())
    offline = ["--no-index", "--no-deps", "--no-compile", "--find-links", tmp_path, "--target", tmp_path / "site"]
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", *offline, "sonarmix"], check=True)
    (installed,) = metadata.distributions(path=[str(tmp_path / "site")])
    assert installed.version == sonarmix.__version__ and {"jax", "numba"} < {
        Requirement(r).name for r in installed.requires
    }
    assert [point.value for point in installed.entry_points] == ["sonarmix.cli.app:main"]
    for needed in ("ledger/schema.sql", "review/static/index.html", "tracking/weights.npz"):
        assert (tmp_path / "site" / "sonarmix" / needed).exists()


def test_only_a_whole_stick_and_a_working_install_replace_the_one_at_camp(town, cli, tmp_path, monkeypatch):
    def pip_works(python, *arguments):
        (python / "Scripts").mkdir(exist_ok=True)
        (python / "Scripts" / "sonarmix.exe").touch()
        return True

    cli("stick", town)
    files, home = town / "sonarmix-files", tmp_path / "home"
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=10**10))
    (home / "python").mkdir(parents=True)
    (home / "python" / "earlier").touch()
    monkeypatch.setattr(stick_installer, "_runs", lambda *_: False)
    with pytest.raises(stick_installer.NotInstalled, match="could not be installed"):
        stick_installer.install(files, home)
    assert [path.relative_to(home).as_posix() for path in sorted(home.rglob("*"))] == ["python", "python/earlier"]
    monkeypatch.setattr(stick_installer, "_runs", pip_works)
    stick_installer.install(files, home)
    assert {path.name for path in home.iterdir()} == {"bin", "python"} and not (home / "python" / "earlier").exists()
    (files / "python" / "Lib" / "os.py").write_text("worn out")
    with pytest.raises(stick_installer.NotInstalled, match=r"damaged \(python/Lib/os.py\)"):
        stick_installer.install(files, home)
