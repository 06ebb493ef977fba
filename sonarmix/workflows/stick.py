"""The `stick` command: filling a USB stick, on any system, with all that a Windows laptop needs to install offline.

Python comes from conda-forge, whose build needs no installer and brings Microsoft's C++ runtime, which JAX and Numba
need and a new laptop may lack. The libraries are their makers' Windows wheels. `stick_installer` is what runs at camp.
"""

import asyncio
import base64
import email
import hashlib
import json
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name, parse_wheel_filename

import sonarmix
from sonarmix.errors import InputError
from sonarmix.output import write_text
from sonarmix.progress import Progress, silent
from sonarmix.workflows import stick_installer

FOLDER, INSTALLER = "sonarmix-files", "Install sonarmix.bat"
PYTHON = "3.11"
_WINDOWS = {
    "os_name": "nt", "sys_platform": "win32", "platform_system": "Windows", "platform_machine": "AMD64",
    "platform_release": "10", "implementation_name": "cpython", "platform_python_implementation": "CPython",
    "python_version": PYTHON, "python_full_version": f"{PYTHON}.9", "implementation_version": f"{PYTHON}.9",
}  # fmt: skip
_RUNTIME = ("python.exe", "vcruntime140.dll", "vcruntime140_1.dll", "msvcp140.dll", "sqlite3.dll")
_UNUSED = ("*.pdb", "__pycache__", "test", "idlelib", "ensurepip", "lib2to3", "turtledemo")
_BATCH = rf"""@echo off
"%~dp0{FOLDER}\python\python.exe" -B "%~dp0{FOLDER}\install.py" %*
set result=%errorlevel%
if not "%result%"=="0" echo sonarmix was NOT installed.
pause
exit /b %result%
"""
_CHECK_THE_INTERNET = "Check the internet connection, and run this again."


def own_requirements() -> list[str]:
    """Return what this sonarmix needs: by its source folder if it runs from one, or else as it was installed."""
    source = Path(sonarmix.__file__).parents[1] / "pyproject.toml"
    project = tomllib.loads(source.read_text(encoding="utf-8")).get("project", {}) if source.exists() else {}
    return project["dependencies"] if project.get("name") == "sonarmix" else metadata.requires("sonarmix") or []


def write_own_wheel(wheels: Path, requirements: Iterable[str]) -> None:
    """Pack the running sonarmix as a wheel, so that the camp gets this very code and no source folder is needed."""
    package, name = Path(sonarmix.__file__).parent, f"sonarmix-{sonarmix.__version__}"
    files = {
        path.relative_to(package.parent).as_posix(): path.read_bytes()
        for path in sorted(package.rglob("*"))
        if path.is_file() and "__pycache__" not in path.parts
    }
    about = {
        "METADATA": f"Metadata-Version: 2.1\nName: sonarmix\nVersion: {sonarmix.__version__}\n"
        + "".join(f"Requires-Dist: {requirement}\n" for requirement in requirements),
        "WHEEL": "Wheel-Version: 1.0\nGenerator: sonarmix\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "entry_points.txt": "[console_scripts]\nsonarmix = sonarmix.cli.app:main\n",
    }
    files |= {f"{name}.dist-info/{file}": text.encode() for file, text in about.items()}
    with zipfile.ZipFile(wheels / f"{name}-py3-none-any.whl", "w", zipfile.ZIP_DEFLATED) as wheel:
        record = f"{name}.dist-info/RECORD,,\n"
        for file, content in files.items():
            wheel.writestr(file, content)
            digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
            record += f"{file},sha256={digest},{len(content)}\n"
        wheel.writestr(f"{name}.dist-info/RECORD", record)


def unmet_on_windows(wheels: Path) -> set[str]:
    """Return what sonarmix needs on Windows, directly or not, that no wheel in the folder gives."""
    found = {parse_wheel_filename(path.name)[:2]: path for path in wheels.glob("*.whl")}
    unmet, seen, waiting = set(), set(), [Requirement("sonarmix")]
    while waiting:
        need = waiting.pop()
        need.marker = None
        if str(need) in seen:
            continue
        seen.add(str(need))
        fits = [key for key in found if key[0] == canonicalize_name(need.name) and key[1] in need.specifier]
        if not fits:
            unmet.add(str(need))
            continue
        with zipfile.ZipFile(found[max(fits)]) as wheel:
            about = min((name for name in wheel.namelist() if name.endswith(".dist-info/METADATA")), key=len)
            listed = map(Requirement, email.message_from_bytes(wheel.read(about)).get_all("Requires-Dist", []))
        systems = [_WINDOWS | {"extra": extra} for extra in ("", *need.extras)]
        waiting += [one for one in listed if not one.marker or any(map(one.marker.evaluate, systems))]
    return unmet


def _download(requirements: Iterable[str], wheels: Path) -> None:
    for_windows = ["--platform", "win_amd64", "--python-version", PYTHON, "--only-binary", ":all:"]
    command = [sys.executable, "-m", "pip", "download", "--quiet", "--dest", str(wheels), *for_windows, *requirements]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        said = "\n".join(done.stderr.strip().splitlines()[-3:])
        raise InputError(f"The libraries could not be fetched. {_CHECK_THE_INTERNET} pip said:\n{said}")


def fetch_wheels(wheels: Path) -> None:
    """Fill a folder with sonarmix and the Windows wheels that it needs."""
    wheels.mkdir()
    write_own_wheel(wheels, own_requirements())
    # pip leaves out what only Windows needs unless it runs there, so those are asked for in a further round.
    asked: set[str] = set()
    while unmet := unmet_on_windows(wheels):
        if unmet <= asked:
            raise InputError(f"No wheel for Windows was found for {', '.join(sorted(unmet))}. Please report it.")
        asked |= unmet
        _download(sorted(asked), wheels)


def _download_python(prefix: Path) -> None:
    try:
        import rattler
        from rattler.package import BuildString
    except ImportError:
        raise InputError('Filling a stick needs the "stick" extra. Install sonarmix with it: ".[stick]".') from None

    async def download() -> None:
        windows = rattler.GenericVirtualPackage(rattler.PackageName("__win"), rattler.Version("10"), BuildString("0"))
        wanted = [f"python={PYTHON}", "pip", "vc14_runtime"]
        packages = await rattler.solve(["conda-forge"], wanted, None, ["win-64", "noarch"], virtual_packages=[windows])
        target = rattler.Subdir("win-64")
        await rattler.install(packages, prefix, platform=target, execute_link_scripts=False, show_progress=False)

    try:
        asyncio.run(download())
    except Exception as error:  # Its errors have no common base.
        raise InputError(f"Python for Windows could not be fetched ({error}). {_CHECK_THE_INTERNET}") from error


def fetch_python(python: Path) -> None:
    """Fill a folder with a Python for Windows that runs wherever it is copied, and heeds no other Python there."""
    with tempfile.TemporaryDirectory() as temporary:
        prefix = Path(temporary, "python")
        _download_python(prefix)
        for folder in ("DLLs", "Lib"):
            ignored = shutil.ignore_patterns(*_UNUSED)
            shutil.copytree(prefix / folder, python / folder, ignore=ignored, copy_function=shutil.copyfile)
        # Beside python.exe, the libraries are found with no change to PATH.
        for pattern in ("Library/bin/*.dll", "*.dll", "python*.exe", "LICENSE*"):
            for file in prefix.glob(pattern):
                shutil.copyfile(file, python / file.name)
    if lacking := [name for name in _RUNTIME if not (python / name).exists()]:
        raise InputError(f"The Python that was fetched lacks {', '.join(lacking)}. Please report it.")
    # With this file Python ignores PYTHONPATH, PYTHONHOME and the registry, which a GIS program may have set.
    write_text("DLLs\nLib\n.\nLib\\site-packages\n", python / f"python{PYTHON.replace('.', '')}._pth")


def fill_stick(stick: Path, progress: Progress = silent) -> int:
    """Put the installer and its files on a stick, read them back, and return their size. Nothing else is touched."""
    if not stick.is_dir():
        raise InputError("There is no such drive or folder. Plug in the stick, and check its name.", stick)
    with tempfile.TemporaryDirectory() as temporary:
        files = Path(temporary)
        progress("Fetching Python", 0, 3)
        fetch_python(files / "python")
        progress("Fetching the libraries", 1, 3)
        fetch_wheels(files / "wheels")
        shutil.copyfile(stick_installer.__file__, files / "install.py")
        paths = [path.relative_to(files) for path in sorted(files.rglob("*")) if path.is_file()]
        digests = {path.as_posix(): stick_installer.digest(files / path) for path in paths}
        write_text(json.dumps(digests, indent=0), files / stick_installer.CHECKSUMS)
        size = sum((files / path).stat().st_size for path in paths)
        progress("Writing the stick", 2, 3)
        # The installer goes first and comes back last, so that a stick pulled out early offers none.
        (stick / INSTALLER).unlink(missing_ok=True)
        if (stick / FOLDER).exists():
            shutil.rmtree(stick / FOLDER)
        if shutil.disk_usage(stick).free < size:
            raise InputError(
                f"There is no room for {size / 1e6:,.0f} MB. Free some space, or use another stick.", stick
            )
        for path in [*paths, Path(stick_installer.CHECKSUMS)]:
            (stick / FOLDER / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(files / path, stick / FOLDER / path)
    if damaged := stick_installer.damaged_files(stick / FOLDER):
        raise InputError("It did not read back as it was written. Use another stick.", stick / FOLDER / damaged[0])
    write_text(_BATCH.replace("\n", "\r\n"), stick / INSTALLER)
    return size
