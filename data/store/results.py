"""Events, alerts and days in the database. Saving one again replaces it."""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar

import msgspec

from ...models.sky import DarrRange, SkyClass, sky_class
from ...models.station import to_datetime, to_ms
from ..records import Alert, Day, Event, Events
from .database import Database
from .paging import Pager

Item = TypeVar("Item", bound=msgspec.Struct)


def _time_to_ms(time: dt.datetime) -> int:
    return to_ms(time.timestamp())


_JSON = (lambda value: msgspec.json.encode(value).decode(), msgspec.json.decode)
_CODECS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "start": (_time_to_ms, to_datetime),
    "end": (_time_to_ms, to_datetime),
    "peak": (_time_to_ms, to_datetime),
    "last": (_time_to_ms, to_datetime),
    "acknowledged": (_time_to_ms, to_datetime),
    "date": (str, str),
    "provisional": (int, bool),
    "wavelet": _JSON,
    "faults": _JSON,
}


class _Table(Generic[Item]):
    """A table with a column for each field of a record."""

    def __init__(self, database: Database, name: str, kind: type[Item], order: Sequence[str]) -> None:
        self._database, self._name, self._kind = database, name, kind
        self._fields = kind.__struct_encode_fields__
        self._columns = ", ".join(f'"{field}"' for field in self._fields)
        self._coded = [(i, *_CODECS[field]) for i, field in enumerate(self._fields) if field in _CODECS]
        self.page = Pager(database, name, self._columns, order, self._item)

    def save(self, items: Sequence[Item], replace_if: str = "true") -> None:
        if not items:
            return
        rows = [list(msgspec.structs.astuple(item)) for item in items]
        for column, encode, _ in self._coded:
            for row in rows:
                row[column] = None if row[column] is None else encode(row[column])
        self.save_rows(rows, replace_if)

    def save_rows(self, rows: Iterable[Sequence[Any]], replace_if: str = "true") -> None:
        """Save values that are already in the form of the table's columns."""
        changes = ", ".join(f'"{field}" = excluded."{field}"' for field in self._fields)
        with self._database.transaction() as connection:
            connection.executemany(
                f"INSERT INTO {self._name} ({self._columns}) VALUES ({', '.join('?' * len(self._fields))}) "
                f"ON CONFLICT DO UPDATE SET {changes} WHERE {replace_if}",
                rows,
            )

    def _item(self, values: Sequence[Any]) -> Item:
        row = list(values)
        for column, _, decode in self._coded:
            row[column] = None if row[column] is None else decode(row[column])
        return msgspec.convert(dict(zip(self._fields, row, strict=True)), self._kind)


class Results:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.events = _Table(database, "events", Event, ["start", "id"])
        self.alerts = _Table(database, "alerts", Alert, ["start", "id"])
        self.days = _Table(database, "days", Day, ["date", "site", "sensor"])

    def save_events(self, events: Events) -> None:
        """Save events, except over longer versions: a replay can bring back one that was still going on."""
        self.events.save_rows(events.rows(), replace_if='excluded."end" >= "end"')

    def save_alert(self, alert: Alert) -> bool:
        """Save the alert if it supersedes what is stored, and say so. It stays acknowledged unless it is worse."""
        if (stored := self.alert(alert.id)) is not None:
            worse = (stored.severity, alert.severity) == ("warning", "critical") and alert.end is None
            returns = bool(alert.faults) and stored.end is not None and alert.end is None
            alert = msgspec.structs.replace(alert, acknowledged=None if worse or returns else stored.acknowledged)
            if not alert.supersedes(stored):
                return False
        self.alerts.save([alert])
        return True

    def alert(self, alert_id: str) -> Alert | None:
        return next(iter(self.alerts.page.all({"id = ?": alert_id})), None)

    def acknowledge(self, alert_id: str, now_ms: int | None) -> Alert | None:
        """Mark an alert as seen, or with None as not. Returns it, if there is one."""
        with self._database.transaction() as connection:
            connection.execute(
                "UPDATE alerts SET acknowledged = iif(:now IS NULL, NULL, coalesce(acknowledged, :now)) WHERE id = :id",
                {"now": now_ms, "id": alert_id},
            )
            return self.alert(alert_id)

    def health_alerts(self, site: str) -> list[Alert]:
        return self.alerts.page.all({"site = ?": site, "faults != '[]'": True})

    def save_live_days(self, days: Sequence[Day]) -> None:
        """Save days, except over fuller ones: the nightly job sees late and imported readings too."""
        self.days.save(days, replace_if="excluded.coverage >= coverage AND fault IS NULL")

    def save_recomputed_days(self, days: Sequence[Day]) -> None:
        """Save days, except over fuller ones from before the site's step was changed."""
        self.days.save(days, replace_if="excluded.step_s = step_s OR excluded.coverage >= coverage")

    def reclass_provisional_days(self, site: str, darr_range: DarrRange) -> None:
        """Scale and class again the days that had only a provisional range."""
        where = {"site = ?": site, "step_s = ?": darr_range.step_s, "provisional": True}
        with self._database.transaction():
            self.days.save([_reclassed(day, darr_range) for day in self.days.page.all(where)])

    def open_alerts(self) -> list[Alert]:
        return self.alerts.page.all({'"end" IS NULL': True})

    def date_span(self, site: str, through: dt.date) -> tuple[dt.date, dt.date] | None:
        """The first and last date, up to `through`, that the site has a summary of."""
        sql = "SELECT min(date), max(date) FROM days WHERE site = ? AND date <= ?"
        first, last = self._database.query(sql, [site, str(through)])[0]
        return (dt.date.fromisoformat(first), dt.date.fromisoformat(last)) if first else None

    def daily_kt(self, site: str, first: dt.date, last: dt.date) -> list[tuple[str, str, float]]:
        """Date, sensor and Kt of the days that are nearly whole and have no fault."""
        return self._database.query(
            "SELECT date, sensor, kt FROM days "
            "WHERE site = ? AND date BETWEEN ? AND ? AND fault IS NULL AND coverage >= 0.95 AND kt > 0",
            [site, str(first), str(last)],
        )

    def latest_sky(self, site: str) -> list[tuple[SkyClass, float | None, float | None, float | None]]:
        """Sky class, Kt, DCI and nDARR of each sensor, on the last date that the site has."""
        return self._database.query(
            "SELECT sky_class, kt, dci, ndarr FROM days "
            "WHERE site = :site AND fault IS NULL AND date = (SELECT max(date) FROM days WHERE site = :site)",
            {"site": site},
        )


def _reclassed(day: Day, darr_range: DarrRange) -> Day:
    day = msgspec.structs.replace(day, provisional=darr_range.provisional)
    if day.darr is None or day.dci is None:
        return day
    ndarr = darr_range.scale(day.darr)
    return msgspec.structs.replace(day, ndarr=ndarr, sky_class=sky_class(day.dci, ndarr, day.coverage))
