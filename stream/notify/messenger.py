"""Receivers that get a message for each piece of news: webhooks, Slack and e-mail."""

import math
from collections import Counter
from collections.abc import Callable

from ...data import clock
from ...data.fleet import Fleet
from ...data.records import Alert
from ...data.settings import Receiver
from ...data.store.outbox import Outbox, Owed
from .courier import Courier, DeliveryError
from .notice import Change, Notice


def news_in(owed: Owed, send_resolved: bool) -> Change | None:
    """An alert that came and went unheard is one message, which says that it is over."""
    if owed.alert.end is not None:
        return "resolved" if send_resolved or owed.known_as is None else None
    if owed.known_as is None:
        return "opened"
    return "escalated" if (owed.known_as, owed.alert.severity) == ("warning", "critical") else None


class Messenger(Courier):
    def __init__(
        self, name: str, settings: Receiver, send: Callable[[Notice], None], fleet: Fleet, page_url: str
    ) -> None:
        super().__init__(name)
        self._settings, self._send, self._fleet, self._page_url = settings, send, fleet, page_url
        self._objections: Counter[str] = Counter()

    def wants(self, alert: Alert) -> bool:
        sites, kinds = self._settings.sites, self._settings.kinds
        grave_enough = self._settings.min_severity in ("warning", alert.severity)
        return grave_enough and (sites is None or alert.site in sites) and (kinds is None or alert.kind in kinds)

    def deliver(self, outbox: Outbox) -> float:
        owed = [each for each in outbox.owed(self.name, clock.now_ms(), only_pending=True) if each.pending]
        # A message that the receiver objects to goes to the back, where it holds up no other.
        for each in sorted(owed, key=lambda each: self._objections[each.alert.id]):
            if self._stop.is_set():
                break
            try:
                if change := news_in(each, self._settings.send_resolved):
                    self._send(Notice.of(change, each.alert, self._fleet, self._page_url))
            except DeliveryError as error:
                self._objections[each.alert.id] += error.of_message
                raise
            self._objections.pop(each.alert.id, None)
            firing, resolved = ([each], []) if each.alert.end is None else ([], [each])
            outbox.delivered(self.name, firing, resolved, clock.now_ms())
        return math.inf

    def send_test(self, alert: Alert) -> None:
        self._send(Notice.of("test", alert, self._fleet, self._page_url))
