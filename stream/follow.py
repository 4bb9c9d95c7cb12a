"""Sending what a logger appends to a file. The place in it is saved only once the readings are acknowledged."""

import logging
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import msgspec

from ..data.errors import FileError, StoreError, check_format
from ..data.files.header import HEAD_LINES, NoHeaderError
from ..data.files.table import ReadOptions, TableReader, TooFewRowsError
from ..data.files.tail import Bookmark, Chunk, Tail
from ..data.readings import Readings
from ..data.store.files import durable_file
from ..models._arrays import NEVER

FORMAT = 1
_LOOK_EVERY_S = 0.1
_ROWS_WITHOUT_HEADER = 20

log = logging.getLogger(__name__)


class _Versioned(msgspec.Struct):
    format: int


class _State(msgspec.Struct):
    """`head` is kept for a logger that writes its header into the first file only."""

    format: int = FORMAT
    bookmark: Bookmark | None = None
    head: list[str] = []
    newest_ms: int = NEVER
    step_s: float | None = None


class Follower:
    def __init__(self, path: Path, state_path: Path, sensors: Mapping[str, float] | None, options: ReadOptions) -> None:
        self._tail, self._state_path, self._sensors, self._options = Tail(path), state_path, sensors, options
        self._state = _load(state_path)
        self._reader: TableReader | None = None
        self._noted: set[str] = set()

    def run(self, send: Callable[[Readings], object]) -> None:
        while True:
            if not self.step(send):
                time.sleep(_LOOK_EVERY_S)

    def step(self, send: Callable[[Readings], object]) -> bool:
        """Send the next lines. Returns whether there were any."""
        state = self._state
        if (chunk := self._tail.read(state.bookmark)) is None or (header_lines := self._prepare(chunk)) is None:
            return False
        assert self._reader is not None
        self._reader.newest_ms, self._reader.step_s = state.newest_ms, state.step_s
        # A line that a crash cut short can leave a quote open, which would swallow the lines after it.
        lines = (line.replace('"', "") if line.count('"') % 2 else line for line in chunk.lines[header_lines:])
        try:
            table = self._reader.read(lines, chunk.lines_before + header_lines)
        except TooFewRowsError:
            return False
        if not len(table.readings) and not chunk.lines_before and len(chunk.lines) < HEAD_LINES:
            return False  # More of the header may be on its way.
        if not len(table.readings) and state.bookmark is None:
            raise FileError(table.why_empty)
        for note in table.notes:
            if note not in self._noted:
                log.warning("%s: %s", chunk.path.name, note)
        self._noted = set(table.notes)
        if len(table.readings):
            send(table.readings)
        state.bookmark, state.newest_ms, state.step_s = chunk.bookmark, self._reader.newest_ms, self._reader.step_s
        with durable_file(self._state_path, shared_folder=True) as file:
            file.write(msgspec.json.encode(state))
        return True

    def _prepare(self, chunk: Chunk) -> int | None:
        """Make the reader ready. Returns how many of the chunk's lines are a header; None to wait for one."""
        if not chunk.lines_before:
            try:
                self._reader = TableReader(chunk.lines[:HEAD_LINES], chunk.path, self._sensors, self._options)
            except NoHeaderError:
                if not self._state.head and len(chunk.lines) < _ROWS_WITHOUT_HEADER:
                    return None
                if not self._state.head:
                    raise
            else:
                self._state.head = chunk.lines[:HEAD_LINES]
                return self._reader.header.lines
        self._reader = self._reader or TableReader(self._state.head, chunk.path, self._sensors, self._options)
        return 0


def _load(path: Path) -> _State:
    try:
        content = path.read_bytes()
        check_format(path, msgspec.json.decode(content, type=_Versioned).format, FORMAT)
        return msgspec.json.decode(content, type=_State)
    except FileNotFoundError:
        return _State()
    except msgspec.DecodeError:
        raise StoreError(f"{path} is not a follower's state; remove it to send the file from its start") from None
