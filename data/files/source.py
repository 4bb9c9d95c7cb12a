"""A file's lines, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from ..errors import FileError
from ..text import marked_encoding

MAX_LINE_CHARACTERS = 2**20
_HEAD_BYTES = 2**16
_OTHER_FORMATS = {b"PK\3\4": "a zip or Excel file", b"PAR1": "a Parquet file", b"\xd0\xcf\x11\xe0": "an Excel file"}


@dataclass(frozen=True)
class Source:
    """An open text file.

    Attributes:
        raw: The file as stored, whose position shows progress.
        guessed_encoding: Whether it was taken as Windows-1252 for not being Unicode.
    """

    lines: Iterator[str]
    raw: io.BufferedReader
    guessed_encoding: bool


@contextmanager
def open_source(path: Path) -> Iterator[Source]:
    try:
        with path.open("rb", buffering=_HEAD_BYTES) as file:
            raw = cast(io.BufferedReader, file)
            is_gzip = raw.peek(2).startswith(b"\x1f\x8b")
            content = io.BufferedReader(gzip.GzipFile(fileobj=raw), _HEAD_BYTES) if is_gzip else raw
            head = content.peek(_HEAD_BYTES)
            for magic, kind in _OTHER_FORMATS.items():
                if head.startswith(magic):
                    raise FileError(f"{path} is {kind}; save it as CSV, plain or gzipped")
            encoding = marked_encoding(head)
            guessed = not _decodes(head, encoding)
            # A stray byte then spoils one cell, which is reported, and not the whole file.
            with io.TextIOWrapper(content, "cp1252" if guessed else encoding, errors="replace") as text:
                yield Source(_lines(text, path), raw, guessed)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise FileError(f"{path} is a damaged or cut-off gzip file; copy it again") from None
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from None


def _decodes(head: bytes, encoding: str) -> bool:
    try:
        codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeError:
        return False
    return True


def _lines(text: IO[str], path: Path) -> Iterator[str]:
    while line := text.readline(MAX_LINE_CHARACTERS):
        if len(line) == MAX_LINE_CHARACTERS:
            raise FileError(f"{path} has a line of over a million characters, so it is not a CSV table")
        yield line
