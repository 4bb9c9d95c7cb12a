"""Which alerts each receiver is owed. Rows are written in the same transaction as their alerts."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..records import Alert, AlertChange, Severity
from .database import Database
from .results import Results


@dataclass(frozen=True)
class Owed:
    """An alert as it now stands, and what one receiver knows of it.

    Attributes:
        pending: Whether it has changed since the last delivery.
        known_as: The severity that the receiver last had, if any.
        fired_ms: When it first had that severity.
    """

    alert: Alert
    changes: int
    pending: bool
    known_as: Severity | None
    fired_ms: int | None


class Outbox:
    def __init__(self, database: Database, results: Results) -> None:
        self._database = database
        self._results = results
        self._receivers: Sequence[str] = ()

    def address_to(self, receivers: Sequence[str], now_ms: int) -> None:
        """Queue for these receivers from now on. A new one inherits what the former ones were owed."""
        self._receivers = receivers
        with self._database.transaction() as connection:
            former = {name for (name,) in connection.execute("SELECT DISTINCT receiver FROM outbox")}
            for name in set(receivers) - former:
                connection.execute(
                    "INSERT INTO outbox SELECT DISTINCT ?, alert, 0, ?, NULL, NULL FROM outbox", [name, now_ms]
                )
            connection.executemany("DELETE FROM outbox WHERE receiver = ?", [[name] for name in former - {*receivers}])

    def enqueue(self, change: AlertChange, now_ms: int) -> None:
        """Old readings start no notification, but whoever has heard of an alert hears the rest of it."""
        starts = change.notify and change.what != "resolved"
        with self._database.transaction() as connection:
            connection.executemany(
                "INSERT OR IGNORE INTO outbox VALUES (?, ?, 0, NULL, NULL, NULL)",
                [(receiver, change.alert.id) for receiver in self._receivers if starts],
            )
            connection.execute(
                "UPDATE outbox SET changes = changes + 1, queued = coalesce(queued, ?) WHERE alert = ?",
                [now_ms, change.alert.id],
            )

    def owed(self, receiver: str) -> list[Owed]:
        # Rows are read before alerts, so an alert is never older than its count of changes.
        rows = self._database.query(
            "SELECT alert, changes, queued IS NOT NULL, severity, fired FROM outbox WHERE receiver = ?", [receiver]
        )
        alerts = self._results.alerts.page.all({"id IN (SELECT alert FROM outbox WHERE receiver = ?)": receiver})
        by_id = {alert: rest for alert, *rest in rows}
        return [Owed(alert, *by_id[alert.id]) for alert in alerts if alert.id in by_id]

    def delivered(self, receiver: str, firing: Sequence[Owed], resolved: Sequence[Owed], now_ms: int) -> None:
        """Record a delivery. An alert that has changed meanwhile stays pending."""
        with self._database.transaction() as connection:
            connection.executemany(
                "UPDATE outbox SET queued = iif(changes = ?, NULL, queued), fired = iif(severity = ?, fired, ?), "
                "severity = ? WHERE alert = ? AND receiver = ?",
                [(o.changes, o.alert.severity, now_ms, o.alert.severity, o.alert.id, receiver) for o in firing],
            )
            connection.executemany(
                "DELETE FROM outbox WHERE alert = ? AND receiver = ? AND changes = ?",
                [(owed.alert.id, receiver, owed.changes) for owed in resolved],
            )

    def backlog(self, receiver: str) -> tuple[int, int | None]:
        """How many alerts are pending, and when the oldest was queued."""
        count, oldest_ms = self._database.query(
            "SELECT count(queued), min(queued) FROM outbox WHERE receiver = ?", [receiver]
        )[0]
        return count, oldest_ms
