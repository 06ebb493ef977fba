"""Installs sonarmix from a USB stick, for this user, with no internet and no administrator.

`sonarmix stick` copies this file to the stick as install.py, where the stick's own Python runs it. So it imports
nothing but the standard library.
"""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

CHECKSUMS = "checksums.json"
_NEEDED_BYTES = 2 * 10**9
_TRY_THE_CAMP = "import cv2, flask, h5py, numba, pandas, pydantic, scipy.optimize, sqlite3, sonarmix.cli.app"
_TRY_JAX = "import jax.numpy, numpyro; assert jax.numpy.arange(4).sum() == 6"


class NotInstalled(Exception):
    """Says why the install stopped, and what to do."""


def digest(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def damaged_files(files: Path) -> list[str]:
    """Return the stick's files that are missing, or not as they were written in town."""
    try:
        expected = json.loads((files / CHECKSUMS).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return [CHECKSUMS]
    return [name for name, sha in expected.items() if not (files / name).is_file() or digest(files / name) != sha]


def _runs(python: Path, *arguments: str) -> bool:
    return subprocess.run([python / "python.exe", *arguments], check=False).returncode == 0


def _fill(python: Path, files: Path) -> None:
    shutil.copytree(files / "python", python, copy_function=shutil.copyfile)
    offline = ["--no-index", "--find-links", str(files / "wheels"), "--no-cache-dir", "--disable-pip-version-check"]
    if not _runs(python, "-m", "pip", "--isolated", "install", "-q", "--no-warn-script-location", *offline, "sonarmix"):
        raise NotInstalled("The libraries could not be installed; the lines above say why.")
    if not _runs(python, "-c", _TRY_THE_CAMP):
        raise NotInstalled("The libraries do not run on this computer; the lines above say why.")


def install(files: Path, home: Path) -> None:
    """Install from the stick's `files` into `home`. An earlier install is replaced only by one that works."""
    print("Checking the stick.", flush=True)
    if damaged := damaged_files(files):
        raise NotInstalled(f"The stick is damaged ({damaged[0]}). Use the spare, or fill it again in town.")
    home.mkdir(parents=True, exist_ok=True)
    if shutil.disk_usage(home).free < _NEEDED_BYTES:
        raise NotInstalled(f"{home} needs 2 GB of free space. Free some, and try again.")
    python, earlier, spare = home / "python", home / "python-before", home / "python-to-delete"
    shutil.rmtree(spare, ignore_errors=True)
    try:
        # If both are there, an install was cut off, and the earlier is the one that works.
        if python.exists():
            python.rename(spare if earlier.exists() else earlier)
    except OSError:
        raise NotInstalled("sonarmix is running. Close its windows, and try again.") from None
    print(f"Installing into {home}. This takes a few minutes.", flush=True)
    try:
        _fill(python, files)
    except BaseException:
        shutil.rmtree(python, ignore_errors=True)
        if earlier.exists() and not python.exists():
            earlier.rename(python)
        raise
    shutil.rmtree(spare, ignore_errors=True)
    if earlier.exists():
        shutil.rmtree(earlier.rename(spare), ignore_errors=True)
    # A folder of its own goes on PATH, so that this Python hides no other.
    (home / "bin").mkdir(exist_ok=True)
    shutil.copyfile(python / "Scripts" / "sonarmix.exe", home / "bin" / "sonarmix.exe")
    if not _runs(python, "-c", _TRY_JAX):
        print("JAX does not run on this computer. The camp's morning works without it; `postseason` does not.")


def add_to_path(folder: Path) -> None:
    """Put a folder first on this user's PATH, and tell Windows, so that a new Command Prompt finds it."""
    if sys.platform == "win32":
        import ctypes
        import winreg

        with winreg.CreateKey(winreg.HKEY_CURRENT_USER, "Environment") as key:
            try:
                path = winreg.QueryValueEx(key, "Path")[0]
            except FileNotFoundError:
                path = ""
            others = [one for one in path.split(";") if one and one.lower() != str(folder).lower()]
            winreg.SetValueEx(key, "Path", 0, winreg.REG_EXPAND_SZ, ";".join([str(folder), *others]))
        every_window, setting_changed, unless_hung = 0xFFFF, 0x1A, 2
        ctypes.windll.user32.SendMessageTimeoutW(
            every_window, setting_changed, 0, "Environment", unless_hung, 999, None
        )


def main() -> None:
    """Install into the folder named on the command line, or else this user's own."""
    home = Path(sys.argv[1]).absolute() if sys.argv[1:] else Path(os.environ["LOCALAPPDATA"], "sonarmix")
    try:
        install(Path(__file__).parent, home)
        add_to_path(home / "bin")
    except (NotInstalled, OSError) as error:
        sys.exit(str(error))
    print("sonarmix is installed, and the stick can come out. To set up a season, open a new Command Prompt and type:")
    print("    sonarmix init --help")


if __name__ == "__main__":
    main()
