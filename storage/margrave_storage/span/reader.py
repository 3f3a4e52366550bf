"""A SPAN risk parameter file, plain or zipped, as market tables."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import IO

import pandas as pd

from margrave_core.errors import InputError
from margrave_core.notes import Notes
from margrave_storage.span.positional import read_positional
from margrave_storage.span.xml_file import read_xml

_SUFFIXES = (".spn", ".pa2")
MOST_BYTES = 2 * 2**30


def _members(path: Path) -> list[zipfile.ZipInfo]:
    if path.suffix.lower() != ".zip":
        return []
    try:
        with zipfile.ZipFile(path) as archive:
            return [each for each in archive.infolist() if each.filename.lower().endswith(_SUFFIXES)]
    except (OSError, zipfile.BadZipFile):
        return []


def is_span_file(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES or bool(_members(path))


def read_span(path: Path, notes: Notes) -> dict[str, pd.DataFrame]:
    """`risk_arrays` and `span_rules`, and the file's settlements as `prices` and `chains`."""
    members = _members(path)
    if len(members) > 1:
        raise InputError(f"{path} holds {len(members)} SPAN files. Unpack it and name the one to use.")
    try:
        if (members[0].file_size if members else path.stat().st_size) > MOST_BYTES:
            raise InputError(f"{path} is larger than the limit of {MOST_BYTES // 2**30} GiB.")
        if not members:
            with path.open("rb") as stream:
                return _read(stream, str(path), notes)
        with zipfile.ZipFile(path) as archive, archive.open(members[0]) as packed:
            return _read(packed, str(path), notes)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from error


def _read(stream: IO[bytes], name: str, notes: Notes) -> dict[str, pd.DataFrame]:
    start = stream.read(256)
    stream.seek(0)
    if start.lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"<"):
        return read_xml(stream, name).tables(name, notes)
    marks = {b"\xef\xbb": "utf-8-sig", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
    with io.TextIOWrapper(stream, marks.get(start[:2], "latin-1"), errors="replace") as lines:
        return read_positional(lines, name).tables(name, notes)
