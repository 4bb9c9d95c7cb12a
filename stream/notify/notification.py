"""What a notification says, whatever carries it."""

import datetime as dt
from dataclasses import dataclass
from typing import Literal, Self
from urllib.parse import urlencode

from ...data.fleet import Fleet
from ...data.records import Alert, content_id
from ...data.settings import Site
from ...models.solar.station import datetime_to_ms
from ..alerts.kinds import kind_named

Change = Literal["opened", "escalated", "resolved", "test"]


@dataclass(frozen=True)
class Notification:
    """One piece of news about an alert.

    Attributes:
        site: None if the site has been removed since.
        link: The page, at this site and time.
    """

    change: Change
    alert: Alert
    site: Site | None
    link: str

    @classmethod
    def of(cls, change: Change, alert: Alert, fleet: Fleet, page_url: str) -> Self:
        site = fleet.sites[fleet.site_index[alert.site]] if alert.site in fleet.site_index else None
        return cls(change, alert, site, link_to(alert, page_url))

    @property
    def id(self) -> str:
        """The same each time that this news is sent, so that a receiver can drop a repeat."""
        return content_id(self.alert.id, self.change, self.alert.severity, self.alert.end, self.alert.revision)

    @property
    def headline(self) -> str:
        word = self.alert.severity if self.change in ("opened", "escalated") else self.change
        return f"[{word.upper()}] {self.alert.message}"

    @property
    def details(self) -> str:
        alert = self.alert
        if self.change == "test":
            return "If you can read this, alerts will reach you."
        if alert.end is not None:
            return f"It began at {self._local(alert.start)} and ended at {self._local(alert.end)}."
        worse = " It has become worse." if self.change == "escalated" else ""
        return f"It began at {self._local(alert.start)}.{worse} {kind_named(alert.kind).advice}".strip()

    def _local(self, time: dt.datetime) -> str:
        return f"{time.astimezone(self.site.zone if self.site else dt.UTC):%Y-%m-%d %H:%M:%S %Z}"


def link_to(alert: Alert, page_url: str) -> str:
    place = {"site": alert.site} | ({"sensor": alert.sensor} if alert.sensor else {})
    moment = {"at": str(datetime_to_ms(alert.peak))} if alert.peak else {}
    return f"{page_url.rstrip('/')}/#{urlencode(place | moment)}"
