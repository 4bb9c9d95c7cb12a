"""What can be wrong with a sensor. docs/alerts.md gives the rules, and what to do."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from .._arrays import Records
from ..solar.station import Station, date_to_day, to_ms

FaultKind = Literal["silent", "stuck", "clock_skew", "wrong_unit", "misaligned"]
Cause = Literal["silent", "skew", "frozen", "dark", "kilowatts", "lux", "too_bright", "too_faint", "misaligned"]

KIND_OF: Mapping[Cause, FaultKind] = {
    "silent": "silent",
    "skew": "clock_skew",
    "frozen": "stuck",
    "dark": "stuck",
    "kilowatts": "wrong_unit",
    "lux": "wrong_unit",
    "too_bright": "wrong_unit",
    "too_faint": "wrong_unit",
    "misaligned": "misaligned",
}

#: What a tracker's inner loop writes. `cause` indexes that tracker's own causes.
TRANSITION = np.dtype([("row", "i8"), ("cause", "i8"), ("on", "?"), ("time_ms", "i8"), ("figure", "f8")])


class FaultTransition(NamedTuple):
    """A fault that began or ended.

    Attributes:
        row: The reading that showed it.
        time_ms: When it began or ended, which can be well before that reading.
        figure: The evidence: seconds for a skew, a share of clear sky if too faint, and otherwise W/m².
    """

    row: int
    cause: Cause
    on: bool
    time_ms: int
    figure: float


def as_transitions(rows: Records, causes: Sequence[Cause]) -> list[FaultTransition]:
    return [FaultTransition(row, causes[cause], *rest) for row, cause, *rest in rows.tolist()]


@dataclass(frozen=True)
class Fault:
    """A span in which a sensor cannot be trusted. `end` is None if it goes on."""

    kind: FaultKind
    start: dt.datetime
    end: dt.datetime | None


def fault_on(date: dt.date, station: Station, faults: Iterable[Fault]) -> FaultKind | None:
    """The kind of the first fault that touches that solar day."""

    def day_at(time: dt.datetime) -> int:
        return station.day_at(to_ms(time.timestamp()))

    day = date_to_day(date)
    return next((f.kind for f in faults if day_at(f.start) <= day and (f.end is None or day <= day_at(f.end))), None)
