"""Digests of code, for caches that must never outlive it."""

import hashlib
from functools import cache
from pathlib import Path

PACKAGES = ("alloc_env", "baselines", "agents", "experiments")
ROOT = Path(__file__).parents[2]


@cache
def source_digest(*folders: Path) -> str:
    """Of the code in these folders, as this process first read it."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*")):
            if path.suffix in (".py", ".json"):  # a shipped router's record holds the digest of its weights
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


SOURCE = source_digest(*(ROOT / package for package in PACKAGES))
