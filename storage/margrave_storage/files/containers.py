"""Folders, zip and gzip files opened into the files that they hold, within the limits."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath

from margrave_core import limits
from margrave_core.errors import InputError
from margrave_core.notes import Notes, some_of

ZIP_MARK = b"PK\x03\x04"
_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".psv", ".parquet", ".pq", ".gz", ".zip")
_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_DEEPEST_ARCHIVE = 3


def files_in(path: Path, notes: Notes, suffixes: tuple[str, ...] = ()) -> Iterator[tuple[str, bytes]]:
    """The name and content of each file that is named as a table is, or ends in one of `suffixes`."""
    skipped: list[str] = []

    def is_wanted(name: str) -> bool:
        return name.lower().endswith(suffixes) or _is_table(name, skipped)

    try:
        paths = [path]
        if path.is_dir():
            inside = [each for each in sorted(path.rglob("*")) if each.is_file()]
            paths = [each for each in inside if is_wanted(each.relative_to(path).as_posix())]
            _check_count(len(paths), f"the folder {path}")
        for each in paths:
            yield from _Unpacker(each, is_wanted).files()
    except OSError as error:
        raise InputError(f"{error.filename or path} cannot be read: {error.strerror or error}.") from error
    if skipped:
        notes.warn(f"{path}: not read, as they are no tables by their names: {some_of(skipped)}.")


def _is_table(name: str, skipped: list[str]) -> bool:
    path = PurePosixPath(name.lower())
    if any(part.startswith((".", "~$", "__macosx")) for part in path.parts):
        return False
    if path.name.startswith(("readme", "license")):
        return False
    if path.suffix in _SUFFIXES + _WORKBOOK_SUFFIXES:
        return True
    skipped.append(name)
    return False


def _check_count(count: int, subject: str) -> None:
    if not count:
        raise InputError(f"{subject} holds no tables: no CSV, workbook, Parquet, zip or gzip file.")
    if count > limits.FILES:
        raise InputError(f"{subject} holds {count:,} files; the limit is {limits.FILES:,}.")


class _Unpacker:
    """One file on disk. Everything unpacked from it, at any depth, counts against one allowance."""

    def __init__(self, path: Path, is_wanted: Callable[[str], bool]) -> None:
        self.path, self.is_wanted = path, is_wanted
        with path.open("rb") as file:
            # A pipe has no size to ask for, and no end that can be relied on.
            size = path.stat().st_size
            self.data = b"" if size > limits.FILE_BYTES else file.read(size or limits.FILE_BYTES + 1)
        if max(size, len(self.data)) > limits.FILE_BYTES:
            raise InputError(f"{path} is larger than the limit of {limits.FILE_BYTES // limits.MIB:,} MiB.")
        packed = max(limits.ALWAYS_UNPACKED_BYTES, limits.PACKING_RATIO * len(self.data))
        self.allowance = self.left = min(limits.UNPACKED_BYTES, packed)

    def files(self) -> Iterator[tuple[str, bytes]]:
        try:
            yield from self._opened(str(self.path), self.data, 0)
        except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
            raise InputError(f"{self.path} cannot be unpacked: {error}.") from error

    def _spend(self, size: int) -> None:
        self.left -= size
        if self.left < 0:
            raise InputError(
                f"{self.path} unpacks to more than the limit of {self.allowance // limits.MIB:,} MiB "
                "for an archive of its size."
            )

    def _opened(self, name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        if depth > _DEEPEST_ARCHIVE:
            raise InputError(
                f"{self.path} has archives nested more than the limit of {_DEEPEST_ARCHIVE} deep."
            )
        if data.startswith(b"\x1f\x8b"):
            yield from self._opened(name, self._gunzipped(data), depth + 1)
        elif data.startswith(ZIP_MARK):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                self._spend(sum(member.file_size for member in archive.infolist()))
                if _WORKBOOK_PARTS & set(archive.namelist()):
                    yield name, data
                    return
                members = sorted((m for m in archive.infolist() if not m.is_dir()), key=lambda m: m.filename)
                members = [m for m in members if len(members) == 1 or self.is_wanted(m.filename)]
                _check_count(len(members), name)
                for member in members:
                    with archive.open(member) as file:
                        content = file.read(member.file_size + 1)
                    yield from self._opened(f"{name}/{member.filename}", content, depth + 1)
        else:
            yield name, data

    def _gunzipped(self, data: bytes) -> bytes:
        # The trailer's size refuses an honest file at once; counting catches the others.
        if (claimed := int.from_bytes(data[-4:], "little")) > self.left and len(data) * 1032 >= claimed:
            self._spend(claimed)
        chunks = []
        with gzip.open(io.BytesIO(data)) as file:
            while chunk := file.read(16 * limits.MIB):
                self._spend(len(chunk))
                chunks.append(chunk)
        return b"".join(chunks)
