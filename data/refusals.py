"""Refused readings and requests, counted by site, sensor and reason."""

import datetime as dt

import msgspec


class Refused(msgspec.Struct, frozen=True):
    """What was refused for one sensor and reason, with the explanation of the first.

    `site` is null for an id that is not in the configuration, and `sensor` too if no id can be told.
    """

    site: str | None
    sensor: str | None
    reason: str
    count: int
    example: str


class Refusal(Refused, frozen=True):
    """Recent refusals for one sensor and reason. `source` and `example` are those of the latest batch."""

    source: str
    first: dt.datetime
    last: dt.datetime
