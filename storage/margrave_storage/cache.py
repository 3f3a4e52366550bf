"""A folder of arrays that can always be worked out again. Any fault in it only costs that time."""

import hashlib
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from margrave_core.market.daily import Columns

_SUFFIX = ".days.npz"
_UNUSED_SECONDS = 30 * 86_400


def cache_folder() -> Path | None:
    """`MARGRAVE_CACHE`, which may be `off`, else `margrave` in the user's cache folder."""
    if given := os.environ.get("MARGRAVE_CACHE"):
        return None if given.lower() == "off" else Path(given)
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "margrave"
    except RuntimeError:
        return None


class Cache:
    """`code` names all that decides the numbers apart from the data."""

    def __init__(self, folder: Path, code: Callable[[], str]) -> None:
        self._folder, self._code = folder, code

    def _key(self, name: str) -> str:
        return hashlib.sha256(f"{self._code()} {name}".encode()).hexdigest()

    def load(self, name: str) -> Columns | None:
        path = self._folder / (self._key(name) + _SUFFIX)
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                columns = dict(stored)
            if columns.pop("$seal") != _seal(self._key(name), columns):
                return None
        except Exception:
            # A damaged archive can fail in many ways.
            return None
        with suppress(OSError):
            path.touch()
        return columns

    def save(self, name: str, columns: Columns) -> None:
        with suppress(OSError):
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._prune()
            handle, partial = tempfile.mkstemp(_SUFFIX, "partial-", self._folder)
            try:
                with os.fdopen(handle, "wb") as file:
                    sealed = {**columns, "$seal": np.array(_seal(self._key(name), columns))}
                    np.savez(file, **sealed)  # type: ignore[arg-type]
                # In one step, so that another run reads the old file or the new one.
                os.replace(partial, self._folder / (self._key(name) + _SUFFIX))
            finally:
                Path(partial).unlink(missing_ok=True)

    def _prune(self) -> None:
        for path in self._folder.glob(f"*{_SUFFIX}"):
            with suppress(OSError):
                if path.stat().st_mtime < time.time() - _UNUSED_SECONDS:
                    path.unlink()


def _seal(key: str, columns: Columns) -> str:
    digest = hashlib.sha256(key.encode())
    for name, values in sorted(columns.items()):
        digest.update(f"{name} {values.dtype} {values.shape}".encode())
        digest.update(np.ascontiguousarray(values).view(np.uint8).data)
    return digest.hexdigest()
