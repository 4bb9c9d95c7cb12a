"""Readings in JSON: one object, an array of them, or one a line. A bad one never sinks the others."""

import codecs
import datetime as dt
import json
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Literal

import msgspec
import numpy as np

from ..models._arrays import Codes, Floats, Ints
from ..models.solar.station import to_datetime
from . import clock
from .errors import quoted
from .fleet import Fleet
from .readings import EARLIEST_MS, LATEST_MS, MAX_AHEAD_MS, Outcome, Readings

MAX_BODY_BYTES = 16 * 2**20
#: A reply explains this many rejections, and counts them all.
MAX_ERRORS = 100
# More than a body of the largest size can hold of the shortest valid reading.
_MAX_ITEMS = MAX_BODY_BYTES // 30
_BETWEEN_OBJECTS = re.compile(rb"(?<=\})\s*+,?+\s*+(?=\{)")
_LINE_ENDS = re.compile(rb"[\r\n]\s*+")
# Stamps that cannot be read are marked with values below any real one.
_BAD_TIME, _NO_ZONE, _NO_TIME = EARLIEST_MS - 1, EARLIEST_MS - 2, EARLIEST_MS - 3

#: Gives the stamp, in Unix milliseconds, for the sensor of that number in the body or item of that index.
Stamper = Callable[[int, int], int]


class Reading(msgspec.Struct, gc=False, kw_only=True):
    """One measurement of global horizontal irradiance. Only a sensor with `stamp_on_arrival` may leave out `time`."""

    sensor: str
    time: float | str | None = None
    ghi: float | Literal["NAN", "NaN", "nan"] | None


class _Stamped(msgspec.Struct, gc=False):
    sensor: str
    time: float
    ghi: float


class Rejection(msgspec.Struct):
    """Why a reading was refused. `index` counts the body's readings from 0."""

    index: int
    sensor: str | None
    reason: str
    message: str


class Receipt(msgspec.Struct):
    """The answer to a batch. `missing`, `late` and `duplicates` are among the accepted."""

    accepted: int
    rejected: int
    missing: int
    late: int
    duplicates: int
    reasons: dict[str, int]
    errors: list[Rejection]


@dataclass
class Decoded:
    """A body taken apart.

    Attributes:
        readings: Those of known sensors with readable stamps, indexing the fleet's sensors.
        index: Each one's place in the body.
        refused: How many others there were, by site (-1 if unknown) and reason.
        errors: The first of those others.
    """

    readings: Readings
    index: Ints
    refused: Counter[tuple[int, Outcome]] = field(default_factory=Counter)
    errors: list[Rejection] = field(default_factory=list)

    def receipt(self, outcome: Codes, limit: Floats) -> Receipt:
        """The answer, once the engine has given each of `readings` its outcome."""
        counts = np.bincount(outcome, minlength=len(Outcome)).tolist()
        for (_, reason), count in self.refused.items():
            counts[reason] += count
        reasons = {reason.label: counts[reason] for reason in Outcome if reason.rejected and counts[reason]}
        screened = np.flatnonzero(outcome >= Outcome.MALFORMED)[:MAX_ERRORS]
        errors = self.errors + [self._explain(row, Outcome(outcome[row]), limit[row]) for row in screened]
        return Receipt(
            accepted=sum(counts) - sum(reasons.values()),
            rejected=sum(reasons.values()),
            missing=counts[Outcome.MISSING],
            late=counts[Outcome.LATE],
            duplicates=counts[Outcome.DUPLICATE],
            reasons=reasons,
            errors=sorted(errors, key=lambda error: error.index)[:MAX_ERRORS],
        )

    def _explain(self, row: int, reason: Outcome, limit: float) -> Rejection:
        stamp = f"{to_datetime(self.readings.time_ms[row]):%Y-%m-%dT%H:%M:%SZ}"
        if reason is Outcome.FUTURE:
            message = f"{stamp} is over {MAX_AHEAD_MS // 60_000} minutes in the future; check the sender's clock"
        else:
            side = "below" if reason is Outcome.TOO_LOW else "above"
            message = (
                f"{self.readings.ghi[row]:g} W/m² is {side} the physical limit of {limit:.0f} W/m² at {stamp}; "
                "check the unit, the clock and the site's position"
            )
        return Rejection(int(self.index[row]), self.readings.names[self.readings.sensor[row]], reason.label, message)


_SENSOR, _TIME, _GHI = map(attrgetter, ("sensor", "time", "ghi"))
_BLANK = Reading(sensor="", time=0, ghi=None)
_decode_many = msgspec.json.Decoder(list[Reading]).decode
_decode_raw = msgspec.json.Decoder(list[msgspec.Raw]).decode
_one = msgspec.json.Decoder(Reading)
_UNREADABLE = (msgspec.DecodeError, ValueError, RecursionError)


def decode_readings(body: bytes, fleet: Fleet, stamp: Callable[[int], int] | None = None) -> Decoded:
    """`stamp` gives the time of arrival, in Unix milliseconds, for the sensor of that number."""
    return _as_columns(*_parse(body), fleet, lambda sensor, _: stamp(sensor) if stamp else clock.now_ms())


def decode_bodies(bodies: Sequence[bytes], fleet: Fleet, stamp: Stamper) -> tuple[Decoded, Ints]:
    """Many bodies as if they were one, which is far quicker for small ones; and how many items each held."""
    items: list[Reading] = []
    malformed: dict[int, str] = {}
    sizes = []
    for body in bodies:
        own, problems = _parse(body)
        for index, problem in problems.items():
            malformed[len(items) + index] = problem
        items += own
        sizes.append(len(own))
    body_of = np.repeat(np.arange(len(sizes)), sizes)
    decoded = _as_columns(items, malformed, fleet, lambda sensor, index: stamp(sensor, int(body_of[index])))
    return decoded, np.array(sizes, np.int64)


def _as_columns(items: list[Reading], malformed: dict[int, str], fleet: Fleet, stamper: Stamper) -> Decoded:
    sensor, time_ms = fleet.numbers_of(list(map(_SENSOR, items))), _times_ms(list(map(_TIME, items)))
    ghi = np.fromiter(map(_GHI, items), np.float64, len(items))
    for index in np.flatnonzero(time_ms == _NO_TIME).tolist():
        if items[index].sensor in fleet.stamped_on_arrival:
            time_ms[index] = stamper(int(sensor[index]), index)

    good = (sensor >= 0) & (time_ms >= EARLIEST_MS)
    decoded = Decoded(Readings(fleet.sensor_ids, sensor, time_ms, ghi)[good], np.flatnonzero(good))
    for index in np.flatnonzero(~good).tolist():
        item, site = items[index], int(fleet.site_of[sensor[index]]) if sensor[index] >= 0 else -1
        if index in malformed:
            reason, message = Outcome.MALFORMED, malformed[index]
        elif site < 0:
            reason, message = (Outcome.UNKNOWN_SENSOR, f"no sensor {quoted(item.sensor)} is in the configuration")
        elif item.time is None:
            reason, message = Outcome.BAD_TIME, "there is no time; send one, or set stamp_on_arrival for this sensor"
        elif time_ms[index] == _NO_ZONE:
            reason, message = Outcome.NO_ZONE, f"{quoted(item.time)} has no zone; end it with Z or an offset"
        else:
            reason, message = _bad_time(item.time)
        decoded.refused[site, reason] += 1
        if len(decoded.errors) < MAX_ERRORS:
            decoded.errors.append(Rejection(index, item.sensor[:200] or None, reason.label, message))
    return decoded


def _times_ms(stamps: list[float | str | None]) -> Ints:
    """A fleet reports many readings at each stamp, so each is parsed once."""
    if len(stamps) > 1 and stamps[0] == stamps[-1] and stamps[1:] == stamps[:-1]:
        return _times_ms(stamps[:1]).repeat(len(stamps))
    parsed = {stamp: _NO_TIME if stamp is None else stamp_ms(stamp) for stamp in set(stamps)}
    return np.fromiter(map(parsed.__getitem__, stamps), np.int64, len(stamps))


def encode_readings(readings: Readings) -> bytes:
    """A JSON array with times in Unix seconds."""
    sensors = map(readings.names.__getitem__, readings.sensor.tolist())
    # NaN is written as null, and so would an infinite value be, which must stay impossible.
    ghi = readings.ghi.clip(-1e300, 1e300).tolist()
    return msgspec.json.encode(list(map(_Stamped, sensors, (readings.time_ms / 1000).tolist(), ghi)))


def _parse(body: bytes) -> tuple[list[Reading], dict[int, str]]:
    """The body's readings, with a blank one and an entry in the dictionary for each that is malformed."""
    body = body.removeprefix(codecs.BOM_UTF8).strip()
    if not body:
        return [_BLANK], {0: "the body is empty"}
    try:
        return _decode_many(body) if body.startswith(b"[") else _one.decode_lines(body), {}
    except _UNREADABLE:
        pieces = _pieces(body)
    if len(pieces) > _MAX_ITEMS:
        return [_BLANK], {0: "the body is not JSON readings"}
    items: list[Reading] = []
    malformed: dict[int, str] = {}
    for index, piece in enumerate(pieces):
        try:
            items.append(_parse_one(piece))
        except _UNREADABLE as error:
            items.append(_BLANK)
            malformed[index] = _why_malformed(piece, error) if len(malformed) < MAX_ERRORS else ""
    return items, malformed


def _pieces(body: bytes) -> list[bytes]:
    """Cut a body into what should each be one reading, even if the JSON between them is broken."""
    if body.startswith(b"["):
        try:
            return [bytes(raw) for raw in _decode_raw(body)]
        except _UNREADABLE:
            return _BETWEEN_OBJECTS.split(body[1:].removesuffix(b"]").rstrip(b", \t\r\n"), _MAX_ITEMS)
    lines = _LINE_ENDS.split(body, _MAX_ITEMS)
    is_one_indented_object = lines[0].strip() == b"{"
    return _BETWEEN_OBJECTS.split(body, _MAX_ITEMS) if is_one_indented_object else lines


def _parse_one(piece: bytes) -> Reading:
    try:
        return _one.decode(piece)
    except msgspec.DecodeError:
        if b"NaN" not in piece and b"Infinity" not in piece:
            raise
    # Neither word is JSON, but Python and many loggers write them.
    reading = msgspec.convert(json.loads(piece), Reading)
    f"{reading.sensor}{reading.time}".encode()  # Refuses the lone surrogates that this parser lets through.
    return reading


def _why_malformed(piece: bytes, error: Exception) -> str:
    text = quoted(piece[:200].decode(errors="replace"))
    if isinstance(error, msgspec.ValidationError):
        if "$.ghi" in str(error):
            return f"ghi must be a number in W/m², or null, in {text}"
        return f"a reading is an object with sensor, time and ghi, but in {text}: {str(error)[:120]}"
    return f"{text} is not valid JSON"


def stamp_ms(stamp: float | str) -> int:
    """Unix milliseconds, or something below `EARLIEST_MS` if the stamp cannot be used."""
    if isinstance(stamp, str):
        try:
            time = dt.datetime.fromisoformat(stamp.upper())
        except ValueError:
            return _BAD_TIME
        if time.tzinfo is None:
            return _NO_ZONE
        stamp = time.timestamp()
    return round(stamp * 1000) if EARLIEST_MS <= stamp * 1000 <= LATEST_MS else _BAD_TIME


def _bad_time(stamp: float | str) -> tuple[Outcome, str]:
    if isinstance(stamp, float) and math.isfinite(stamp) and stamp > 0:
        return Outcome.FUTURE, f"{stamp:.0f} is centuries in the future; send Unix seconds, not a finer unit"
    return Outcome.BAD_TIME, f"{quoted(stamp)} is not ISO 8601 text or Unix seconds between 1950 and 2200"
