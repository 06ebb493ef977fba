"""A digest of sonarmix's own source, for caches that must not outlive the code that filled them."""

import hashlib
from pathlib import Path


def source_digest(folder: Path) -> str:
    """Return a digest that changes when any Python file under `folder` is edited, added, removed or renamed."""
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.py")):
        digest.update(name.encode() + hashlib.sha256((folder / name).read_bytes()).digest())
    return digest.hexdigest()
