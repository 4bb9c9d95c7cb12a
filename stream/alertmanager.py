"""Delivering the outbox to Alertmanager, which wants to hear of a firing alert again and again."""

import datetime as dt
import logging
import math
import sqlite3
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import httpx
import msgspec

from ..data import clock
from ..data.errors import quoted
from ..data.fleet import Fleet
from ..data.records import Alert, Severity
from ..data.settings import AlertmanagerSettings
from ..data.store.outbox import Outbox, Owed
from ..models.station import to_datetime, to_ms
from .backoff import Backoff
from .metrics import Sample
from .web.guard import is_loopback

_LOOK_EVERY_S = 0.1
_LONGEST_PAUSE_S = 15
_TIMEOUT_S = 10
# As in Prometheus: an alert lapses after four missed sendings, so none fires for ever if we die.
_LAPSES_AFTER_RESENDS = 4

log = logging.getLogger(__name__)


@dataclass
class Plan:
    """What to send now, and when to look again at the latest."""

    firing: list[Owed] = field(default_factory=list)
    resolved: list[Owed] = field(default_factory=list)
    again_in_s: float = math.inf


def plan(owed: list[Owed], resend_due: bool, min_firing_s: float, now_ms: int) -> Plan:
    """An alert fires for at least `min_firing_s`: Alertmanager tells nobody of one that ends within `group_wait`."""
    result = Plan()
    for each in owed:
        fired_ms = each.fired_ms if each.known_as == each.alert.severity else None
        held_s = min_firing_s - (0 if fired_ms is None else abs(now_ms - fired_ms) / 1000)
        if each.alert.end is not None and held_s <= 0:
            result.resolved.append(each)
            continue
        if each.alert.end is not None:
            result.again_in_s = min(result.again_in_s, held_s)
        if each.pending or resend_due:
            result.firing.append(each)
    return result


class AlertmanagerSender:
    """One thread for one Alertmanager, so that a dead one delays neither ingest nor the others."""

    def __init__(
        self, url: str, settings: AlertmanagerSettings, token: str | None, outbox: Outbox, fleet: Fleet
    ) -> None:
        self._url, self._settings, self._outbox = url, settings, outbox
        self._simulated = {site.id for site in fleet.sites if site.simulated}
        self._http = httpx.Client(
            headers={"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {}),
            timeout=_TIMEOUT_S,
            trust_env=not is_loopback(httpx.URL(url).host),
        )
        self._failures = 0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="alertmanager")

    def __enter__(self) -> "AlertmanagerSender":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._http.close()

    def samples(self) -> Iterator[Sample]:
        pending, oldest_ms = self._outbox.backlog(self._url)
        yield "outbox_pending", (self._url,), pending
        yield "outbox_oldest_timestamp_seconds", (self._url,), math.nan if oldest_ms is None else oldest_ms / 1000
        yield "outbox_failures_total", (self._url,), self._failures

    def _run(self) -> None:
        backoff, pause_s = Backoff(_LONGEST_PAUSE_S), 0.0
        resend_s = wake_s = 0.0
        while not self._stop.wait(pause_s):
            pause_s, now_s = _LOOK_EVERY_S, time.monotonic()
            try:
                if now_s < wake_s and not self._outbox.backlog(self._url)[0]:
                    continue
                due = now_s >= resend_s
                todo = plan(self._outbox.owed(self._url), due, self._settings.min_firing, clock.now_ms())
                self._deliver(todo)
                resend_s = now_s + self._settings.resend if due else resend_s
                wake_s = min(resend_s, now_s + todo.again_in_s)
                if backoff.succeeded():
                    log.info("Alertmanager at %s takes alerts again", self._url)
            except (httpx.HTTPError, sqlite3.Error) as error:
                if not backoff.failures:
                    log.warning("Alerts for %s wait in the outbox: %s", self._url, str(error) or type(error).__name__)
                self._failures += 1
                # It may have restarted and forgotten everything.
                pause_s, resend_s, wake_s = backoff.failed(), 0.0, 0.0

    def _deliver(self, todo: Plan) -> None:
        now = to_datetime(now_ms := clock.now_ms())
        lapses = to_datetime(now_ms + _LAPSES_AFTER_RESENDS * to_ms(self._settings.resend))
        alerts = [self._postable(owed.alert, owed.alert.severity, now, lapses) for owed in todo.firing]
        # Labels are an alert's identity there, so an escalation ends the warning and starts a critical alert.
        ended = [owed for owed in todo.firing if owed.known_as != owed.alert.severity] + todo.resolved
        alerts += [self._postable(owed.alert, owed.known_as, now, now) for owed in ended if owed.known_as]
        if alerts:
            reply = self._http.post(f"{self._url.rstrip('/')}/api/v2/alerts", content=msgspec.json.encode(alerts))
            if not reply.is_success:
                raise httpx.HTTPError(f"it answers {reply.status_code} {quoted(reply.text, 200)}")
            self._outbox.delivered(self._url, todo.firing, todo.resolved, now_ms)

    def _postable(self, alert: Alert, severity: Severity, now: dt.datetime, ends: dt.datetime) -> dict[str, Any]:
        labels = {"alertname": "SolarRamp", "site": alert.site, "kind": alert.kind, "severity": severity}
        facts = msgspec.to_builtins(alert)
        return {
            "labels": labels | {"id": alert.id} | ({"simulated": "true"} if alert.site in self._simulated else {}),
            "annotations": {"summary": alert.message}
            | {key: str(facts[key]) for key in ("sensor", "delta", "window_s", "z", "peak") if facts[key] is not None},
            # A sensor's clock may run ahead, and an alert that ends before it starts is refused.
            "startsAt": min(alert.start, now),
            "endsAt": ends,
        }
