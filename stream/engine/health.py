"""Sensors' faults, grouped into one alert at a time for each site and kind."""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping

import msgspec

from ...data.fleet import Fleet
from ...data.records import Alert, AlertChange, SensorFault, What, content_id, finite
from ...data.settings import Site
from ...models.quality.faults import KIND_OF, FaultKind, FaultTransition
from ...models.solar.station import to_datetime, to_ms
from ..alerts.wording import describe_faults

# An alert must fit in one Kafka message.
_MAX_LISTED = 1000


class FaultEpisode(msgspec.Struct):
    """A site's latest faults of one kind.

    Attributes:
        opened_ms: The start of the first one, which names the alert.
        revision: Counts changes, so that a replay cannot bring back an earlier state.
        was_total: Whether every sensor of the site has had a fault at once.
        standing: The faults that go on, by sensor and cause.
    """

    site: str
    kind: FaultKind
    opened_ms: int
    revision: int = 0
    was_total: bool = False
    standing: dict[str, SensorFault] = {}
    ended: list[SensorFault] = []

    @property
    def id(self) -> str:
        return content_id(self.site, self.kind, self.opened_ms)

    def is_total(self, site: Site) -> bool:
        count = len(site.sensors)
        return len(self.standing) >= count and len({fault.sensor for fault in self.standing.values()}) >= count

    def end(self, key: str, time_ms: int) -> None:
        fault = self.standing.pop(key)
        self.ended.append(msgspec.structs.replace(fault, end=max(to_datetime(time_ms), fault.start)))
        del self.ended[:-_MAX_LISTED]
        self.revision += 1

    def alert(self, site: Site) -> Alert:
        standing = list(self.standing.values())
        faults = (standing + self.ended[::-1])[:_MAX_LISTED]
        return Alert(
            id=self.id,
            site=site.id,
            kind=self.kind,
            severity="critical" if (self.is_total(site) if standing else self.was_total) else "warning",
            start=min(to_datetime(self.opened_ms), *(fault.start for fault in faults)),
            end=None if standing else self.last_end,
            message=describe_faults(site, standing or self.ended),
            sensor=(standing or self.ended)[0].sensor,
            faults=tuple(sorted(faults, key=lambda fault: (fault.start, fault.sensor))),
            revision=self.revision,
        )

    @property
    def last_end(self) -> dt.datetime:
        return max(fault.end or fault.start for fault in self.ended)


class Health:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self.episodes: dict[tuple[int, FaultKind], FaultEpisode] = {}
        # Open alerts that only old readings have shown so far.
        self._untold: set[tuple[int, FaultKind]] = set()

    def update(self, transitions: Iterable[tuple[int, FaultTransition, int]], now_ms: int | None) -> list[AlertChange]:
        """Take transitions, each with its sensor and the time of its evidence. Each alert changes once at most."""
        touched: dict[str, tuple[int, FaultEpisode, Alert | None]] = {}
        news: set[str] = set()
        for sensor, transition, shown_ms in transitions:
            number, kind = int(self._fleet.site_of[sensor]), KIND_OF[transition.cause]
            site, name = self._fleet.sites[number], self._fleet.sensor_ids[sensor]
            episode, key = self.episodes.get((number, kind)), f"{transition.cause} {name}"
            if kind not in site.health.checks or transition.on == (episode is not None and key in episode.standing):
                continue
            if episode is None or (transition.on and _is_over(episode, site, transition.time_ms)):
                episode = self.episodes[number, kind] = FaultEpisode(site.id, kind, transition.time_ms)
            if episode.id not in touched:
                touched[episode.id] = number, episode, episode.alert(site) if episode.revision else None
            if transition.on:
                start = to_datetime(transition.time_ms)
                episode.standing[key] = SensorFault(name, transition.cause, start, None, finite(transition.figure))
                episode.revision += 1
                episode.was_total |= episode.is_total(site)
            else:
                episode.end(key, transition.time_ms)
            if site.alerts.is_news(shown_ms, now_ms):
                news.add(episode.id)

        changes = []
        for number, episode, before in touched.values():
            alert = episode.alert(self._fleet.sites[number])
            notify = alert.id in news and (alert.end is None or before is not None)
            changes.append(AlertChange(_what(before, alert), alert, notify))
            if not notify:
                self._untold.add((number, episode.kind))
        return changes

    def renotify(self, newest_ms: Callable[[int], int], now_ms: int | None) -> list[AlertChange]:
        """Alerts that a backlog opened and that still stand, once their site's readings are fresh."""
        changes = []
        for number, kind in sorted(self._untold):
            site, episode = self._fleet.sites[number], self.episodes[number, kind]
            if not episode.standing or site.alerts.is_news(newest_ms(number), now_ms):
                self._untold.remove((number, kind))
                changes += [AlertChange("updated", episode.alert(site), notify=True)] if episode.standing else []
        return changes

    def republish(self) -> list[AlertChange]:
        """Every alert as it stands, for after a restore. A silence needs no reading to be current."""
        alerts = [episode.alert(self._fleet.sites[number]) for (number, _), episode in self.episodes.items()]
        return [AlertChange("updated", a, notify=a.kind == "silent" and a.end is None) for a in alerts]

    def restore(self, episodes: Iterable[FaultEpisode], kept: set[str], newest_ms: Mapping[str, int]) -> None:
        """A fault ends if its check is now off, or its sensor is not among those whose state was `kept`."""
        for episode in episodes:
            if (number := self._fleet.site_index.get(episode.site)) is not None:
                checked = episode.kind in self._fleet.sites[number].health.checks
                for key, fault in list(episode.standing.items()):
                    if not checked or fault.sensor not in kept:
                        episode.end(key, max(newest_ms[episode.site], episode.opened_ms))
                self.episodes[number, episode.kind] = episode
                self._untold.add((number, episode.kind))


def _is_over(episode: FaultEpisode, site: Site, time_ms: int) -> bool:
    return not episode.standing and time_ms > to_ms(episode.last_end.timestamp() + site.alerts.quiet)


def _what(before: Alert | None, alert: Alert) -> What:
    if before is None:
        return "opened"
    if (before.end is None) != (alert.end is None):
        return "reopened" if alert.end is None else "resolved"
    worse = alert.end is None and (before.severity, alert.severity) == ("warning", "critical")
    return "escalated" if worse else "updated"
