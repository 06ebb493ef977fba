"""The files in a season's folder that run a command on its season file when they are double-clicked."""

import os
import shlex
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from sonarmix.output import write_text

# By name: the command, and whether its window stays open after it has gone well.
_LAUNCHERS = {"Open sonarmix": ("review", False), "Copy to second drive": ("backup", True)}
# Each looks for the Python that wrote it and then in the usual places, since the folder may move to another laptop.
_BATCH = r"""@echo off
rem Runs `sonarmix {command}` on the season.toml beside this file. Delete it and run `sonarmix init` for a new one.
setlocal DisableDelayedExpansion
chcp 65001 >nul
set "SONARMIX_PYTHON={python}"
if not exist "%SONARMIX_PYTHON%" set "SONARMIX_PYTHON=%LOCALAPPDATA%\sonarmix\python\python.exe"
if not exist "%SONARMIX_PYTHON%" goto by_name
"%SONARMIX_PYTHON%" -m sonarmix {command} "%~dp0season.toml" %*
goto done
:by_name
sonarmix {command} "%~dp0season.toml" %*
:done
set result=%errorlevel%
{condition}pause
exit /b %result%
"""
_SHELL = """#!/bin/sh
# Runs `sonarmix {command}` on the season.toml beside this file. Delete it and run `sonarmix init` for a new one.
python={python}
season=$(dirname "$0")/season.toml
if [ -x "$python" ]; then exec "$python" -m sonarmix {command} "$season" "$@"; fi
exec sonarmix {command} "$season" "$@"
"""


def _write_script(text: str, path: Path) -> None:
    write_text(text, path)
    path.chmod(0o755)


def launchers() -> Iterator[tuple[str, Callable[[Path], None]]]:
    """Yield each launcher's file name, with a function that writes it.

    Windows' are written on every system, because a season is often set up in town for the camp's laptop.
    """
    on_windows = os.name == "nt"
    for name, (command, stays_open) in _LAUNCHERS.items():
        python = sys.executable.replace("%", "%%") if on_windows else r"%LOCALAPPDATA%\sonarmix\python\python.exe"
        batch = _BATCH.format(command=command, python=python, condition="" if stays_open else 'if not "%result%"=="0" ')
        yield f"{name}.bat", partial(write_text, batch.replace("\n", "\r\n"))
        if not on_windows:
            script = _SHELL.format(command=command, python=shlex.quote(sys.executable))
            yield f"{name}{'.command' if sys.platform == 'darwin' else '.sh'}", partial(_write_script, script)
