"""Warnings about where a ledger lies, and about edits that exist elsewhere but not in it."""

import os
import re
from collections import Counter
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import psutil

from sonarmix.errors import InputError
from sonarmix.ledger.database import Ledger, is_ledger
from sonarmix.ledger.merge import decisions
from sonarmix.ledger.soundness import rows_of
from sonarmix.notes import Note

_NETWORK_SYSTEMS = re.compile(r"nfs\d?|cifs|smb\w*|afpfs|webdav|davfs|fuse\.(sshfs|rclone|davfs\w*|gvfsd-fuse)")
# The word as Dropbox, Nextcloud and Syncthing write it, in some of their languages. OneDrive adds only a name.
_CONFLICT = re.compile("conflict|conflit|konflikt", re.IGNORECASE)


def on_network_share(folder: Path) -> bool:
    """Return whether a folder is on another computer. Windows resolves a mapped drive's letter to its share."""
    try:
        real = os.path.realpath(folder)
    except OSError:
        # Some drives cannot resolve a path, nor Wine a long one. A mere warning must not stop the count for that.
        real = str(folder.absolute())
    if re.match(r"\\\\(?![?.]\\)|\\\\\?\\UNC\\", real):
        return True
    mounts = [] if os.name == "nt" else psutil.disk_partitions(all=True)
    holding = [mount for mount in mounts if Path(real).is_relative_to(mount.mountpoint)]
    nearest = max(reversed(holding), key=lambda mount: len(mount.mountpoint), default=None)
    return bool(nearest and _NETWORK_SYSTEMS.fullmatch(nearest.fstype))


@lru_cache(maxsize=256)
def _decisions_in(path: Path, size: int, modified_ns: int) -> Counter[tuple[object, ...]]:
    with Ledger(path).reading() as db:
        return decisions(db)


def _decisions_of(path: Path) -> Counter[tuple[object, ...]]:
    """Return another ledger's decisions, or none if it cannot be read. It is read again only when it has changed."""
    with suppress(InputError, OSError):
        status = path.stat()
        return _decisions_in(path, status.st_size, status.st_mtime_ns)
    return Counter()


def _copies_beside(ledger: Ledger) -> list[Path]:
    # Opening the ledger itself, under any name, would on some systems drop this process's locks on it.
    return [
        path
        for path in sorted(ledger.path.parent.glob("*"))
        if ledger.path.stem in path.name.lower()
        and "sqlite" in path.name.lower()
        and not path.name.startswith(".partial-")
        and path.name != ledger.path.name
        and is_ledger(path)
    ]


def concerns(ledger: Ledger) -> list[Note]:
    """Return warnings of a network share, a sync program's conflict copies, and a ledger that has gone back in time."""
    folder, notes = ledger.path.parent, []
    # The others are read first, so that an edit made meanwhile is not taken for one that the ledger lacks.
    copies = {path: _decisions_of(path) for path in _copies_beside(ledger)}
    backed_up: Counter[tuple[object, ...]] = Counter()
    for day in ledger.recent_edits():
        backed_up |= _decisions_of(day.path)
    with ledger.reading() as db:
        held = decisions(db) if copies or backed_up else Counter()
        merged = {row["name"] for row in rows_of(db, "merged_copies")}
    if lacking := (backed_up - held).total():
        message = (
            f"The ledger lacks edits that were made here ({lacking:,}), so the count leaves them out. An older copy, "
            f'or another laptop\'s, may have been put in its place. To add them, run: sonarmix restore "{folder}"'
        )
        notes.append(Note("warning", message, code="ledger-lacks-edits"))
    for path, theirs in copies.items():
        if (lacking := (theirs - held).total()) or path.name not in merged:
            holds = f"edits that the count leaves out ({lacking:,})" if lacking else "no edit that the ledger lacks"
            message = (
                f"This is a second ledger, such as a sync program's conflict copy, and it holds {holds}. Keep the "
                f'season out of synced folders. To join the two, run: sonarmix merge "{folder}" "{path}"'
            )
            notes.append(Note("warning", message, str(path), code="ledger-conflict-copy"))
    message = "This looks like a sync program's conflict copy, and is not read. Move what it adds into the original."
    notes += [
        Note("warning", message, str(path), code="conflict-copy")
        for path in sorted(folder.glob("*"))
        if _CONFLICT.search(path.name) and path.suffix.lower() in (".toml", ".xlsx", ".csv")
    ]
    if ledger.path.exists() and on_network_share(folder):
        message = (
            "The ledger is on a network share, where a dropped connection or a second computer can damage it. "
            "Work in a copy of the season's folder on this computer, and join ledgers with `sonarmix merge`."
        )
        notes.append(Note("warning", message, str(ledger.path), code="ledger-on-network-share"))
    return notes
