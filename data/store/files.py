"""Writing files so that a crash leaves either the whole file or none."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

DRAFT = ".draft"


@contextmanager
def durable_file(path: Path, shared_folder: bool = False) -> Iterator[BinaryIO]:
    """Write, sync, rename. Only one writer may work in a folder at a time, or if that is shared, on a file."""
    make_folder(path.parent)
    # One fixed, hidden name: readers of the folder skip it, and what a crash leaves is overwritten.
    draft = path.with_name(f".{path.name}{DRAFT}" if shared_folder else DRAFT)
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
