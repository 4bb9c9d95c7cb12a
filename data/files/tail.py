"""The whole lines that a logger adds to a file, through rotation.

A file is known by its content up to where it has been read, not by its name. So it is found again after it has been
renamed, copied and truncated, or compressed.
"""

import codecs
import glob
import gzip
import hashlib
import io
import logging
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

import msgspec

from ..errors import FileError
from ..text import marked_encoding
from .opening import MAX_LINE_CHARACTERS

_FINGERPRINT_BYTES = 1024
_CHUNK_BYTES = 4 * MAX_LINE_CHARACTERS
_UNREADABLE = (OSError, EOFError, zlib.error)

log = logging.getLogger(__name__)


class Bookmark(msgspec.Struct, frozen=True):
    """How far a file has been read.

    Attributes:
        fingerprint: A hash of the bytes just before `offset`.
        modified_ns: The file's time when it was last read. Files written after that are its successors.
    """

    inode: int
    offset: int
    lines: int
    fingerprint: str
    modified_ns: int


@dataclass(frozen=True)
class Chunk:
    """New lines of one file, how many came before them, and where reading stands after them."""

    path: Path
    lines: list[str]
    lines_before: int
    bookmark: Bookmark


class Tail:
    """Follows `path`, or if that has wildcards the files that it matches, from the oldest to the newest."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._is_pattern = glob.has_magic(path.name) and not path.exists()
        self._warned: set[tuple[str, Bookmark]] = set()

    def read(self, bookmark: Bookmark | None) -> Chunk | None:
        """The next lines after the bookmark, if there are any yet."""
        live = _by_age(self._path.parent.glob(self._path.name) if self._is_pattern else [self._path])
        if bookmark is None:
            return _first_chunk(live)
        if live and live[-1][1].st_ino == bookmark.inode and _holds(live[-1][0], bookmark):
            return _read_from(live[-1][0], bookmark)

        family = _by_age(self._rotated()) + live[-1:]
        family = sorted(dict(family).items(), key=lambda item: (item in live[-1:], item[1].st_mtime_ns))
        holders = [(path, status) for path, status in family if status.st_mtime_ns >= bookmark.modified_ns]
        holders = [(path, status) for path, status in holders if _holds(path, bookmark)]
        own = min(holders, key=lambda item: item[1].st_ino != bookmark.inode, default=None)
        if own is not None and (rest := _read_from(own[0], bookmark)):
            return rest
        later = (
            family[family.index(own) + 1 :] if own else [f for f in family if f[1].st_mtime_ns >= bookmark.modified_ns]
        )
        # A logger can go on writing to a renamed file, so move on only once the next file has a line.
        if chunk := _first_chunk(later):
            if own is None:
                self._warn(bookmark, f"The file that was being followed is gone; going on with {chunk.path}")
            elif _has_more(own[0], bookmark):
                self._warn(bookmark, f"Leaving out the unfinished last line of {own[0]}")
        return chunk

    def _rotated(self) -> Iterator[Path]:
        """Such as ghi.csv.1, ghi.csv.2.gz, ghi.1.csv, ghi-20240601.csv and ghi.csv.backup, but not ghi-roof.csv."""
        name, folder = self._path.name, self._path.parent
        if self._is_pattern:
            yield from (*folder.glob(name), *folder.glob(f"{name}.gz"))
            return
        stem, suffix = glob.escape(self._path.stem), glob.escape(self._path.suffix)
        patterns = [f"{stem}{suffix}[._-]*", f"{stem}.[0-9]*", f"{stem}[_-][0-9][0-9][0-9][0-9]*"]
        for pattern in (*patterns, f"{stem}.old", f"{stem}.bak"):
            yield from folder.glob(pattern)

    def _warn(self, bookmark: Bookmark, text: str) -> None:
        if (text, bookmark) not in self._warned:
            self._warned = {(text, bookmark)}
            log.warning("%s", text)


def _by_age(paths: Iterable[Path]) -> list[tuple[Path, os.stat_result]]:
    found = []
    for path in paths:
        with suppress(FileNotFoundError):
            found.append((path, path.stat()))
    return sorted(found, key=lambda item: (item[1].st_mtime_ns, item[0]))


def _first_chunk(files: list[tuple[Path, os.stat_result]]) -> Chunk | None:
    return next(filter(None, (_read_from(path, None) for path, _ in files)), None)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[IO[bytes], os.stat_result]]:
    with path.open("rb") as file:
        packed = file.peek(2).startswith(b"\x1f\x8b")
        yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if packed else file, os.fstat(file.fileno())


def _fingerprint(before: bytes) -> str:
    return hashlib.blake2b(before[-_FINGERPRINT_BYTES:], digest_size=12).hexdigest()


def _before(file: IO[bytes], offset: int) -> bytes:
    file.seek(start := max(offset - _FINGERPRINT_BYTES, 0))
    return file.read(offset - start)


def _holds(path: Path, bookmark: Bookmark) -> bool:
    with suppress(*_UNREADABLE), _opened(path) as (file, _):
        return _fingerprint(_before(file, bookmark.offset)) == bookmark.fingerprint
    return False


def _has_more(path: Path, bookmark: Bookmark) -> bool:
    with suppress(*_UNREADABLE), _opened(path) as (file, _):
        file.seek(bookmark.offset)
        return bool(file.read(_FINGERPRINT_BYTES).strip(b"\0\r\n\t "))
    return False


def _read_from(path: Path, bookmark: Bookmark | None) -> Chunk | None:
    offset, lines_before = (bookmark.offset, bookmark.lines) if bookmark else (0, 0)
    try:
        with _opened(path) as (file, status):
            encoding = _resumable_encoding(head := file.read(4))
            before = _before(file, offset)
            content = file.read(_CHUNK_BYTES)
            # A logger that keeps its place in a truncated file leaves a hole of zeros.
            while encoding == "utf-8" and content and not content.strip(b"\0"):
                offset, before, content = offset + len(content), content, file.read(_CHUNK_BYTES)
    except (FileNotFoundError, EOFError, zlib.error):
        return None  # It is being rotated or compressed just now.
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror or error}") from None
    if bookmark and offset == bookmark.offset and _fingerprint(before) != bookmark.fingerprint:
        return None
    text, size = _whole_lines(content, encoding)
    if not size and len(content) == _CHUNK_BYTES:
        raise FileError(f"{path} has a line of over a million characters, so it is not a table")
    if not size or len(head) < 4:
        return None
    lines = list(io.StringIO(text.lstrip("\ufeff\0"), newline=None))
    after = _fingerprint(before + content[:size])
    bookmark = Bookmark(status.st_ino, offset + size, lines_before + len(lines), after, status.st_mtime_ns)
    return Chunk(path, lines, lines_before, bookmark)


def _resumable_encoding(head: bytes) -> str:
    """An encoding that works from the middle of a file."""
    encoding = marked_encoding(head) if head.strip(b"\0") else "utf-8"
    if encoding in ("utf-16", "utf-32"):
        return encoding + ("-le" if head.startswith(codecs.BOM_UTF16_LE) else "-be")
    return encoding.removesuffix("-sig")


def _whole_lines(content: bytes, encoding: str) -> tuple[str, int]:
    """The text up to the last line end, and its size in bytes."""
    width = len("\n".encode(encoding))
    size = 0
    for ending in ("\n".encode(encoding), "\r".encode(encoding)):
        end = content.rfind(ending)
        while end > 0 and end % width:
            end = content.rfind(ending, 0, end + width - 1)
        size = max(size, end + width if end >= 0 else 0)
    try:
        return content[:size].decode(encoding), size
    except UnicodeError:
        return content[:size].decode("cp1252" if width == 1 else encoding, errors="replace"), size
