"""The metrics that count what has happened since the process started."""

from collections.abc import Iterable, Iterator

from ...data.readings import Outcome
from ...models.quality.marks import SUSPECT_MARKS, suspect_reason
from ..alerts.kinds import kinds_at
from ..engine.counters import Counters
from .families import Sample

_SUSPECT_REASONS = [str(suspect_reason(mark)) for mark in SUSPECT_MARKS]
_UNATTRIBUTED = (Outcome.MALFORMED, Outcome.UNKNOWN_SENSOR)


def counter_samples(counters: Counters, sites: Iterable[int], scoring: bool = True) -> Iterator[Sample]:
    """Counts for those sites. In fleet mode the service is not `scoring`, and counts only rejections."""
    for reason in _UNATTRIBUTED:
        yield "rejected_readings_total", ("", reason.label), counters.readings[-1, reason]
    shown = [
        ("rejected_readings_total" if outcome.rejected else "readings_total", outcome.label, int(outcome))
        for outcome in Outcome
        if outcome not in _UNATTRIBUTED and (scoring or outcome.rejected)
    ]
    for number in sites:
        site, counts = counters.fleet.sites[number].id, counters.readings[number].tolist()
        for name, label, outcome in shown:
            yield name, (site, label), counts[outcome]
        if scoring:
            for kind in kinds_at(counters.fleet.sites[number]):
                yield "alerts_opened_total", (site, kind), counters.alerts.get((site, kind), 0)
            for reason_name in _SUSPECT_REASONS:
                yield "suspect_readings_total", (site, reason_name), counters.suspect_readings[site, reason_name]
            for name in ("high", "severe"):
                yield "ramp_events_total", (site, name), counters.events[site, name]
    yield "checkpoint_failures_total", (), counters.checkpoint_failures
