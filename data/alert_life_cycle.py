"""The life cycle of an alert that stands for a condition, such as a sensor's fault or drift.

It opens when the condition is found, and is revised while that lasts. It resolves when the condition is gone. If the
condition returns within the site's `quiet` time, the same alert reopens; after that, a new one opens.
Every change counts its `revision` up, so that a replay cannot bring back an earlier state.
"""

import datetime as dt

from msgspec.structs import replace

from .records import Alert, AlertChange, What


def reopens(ended_at: dt.datetime, found_at: dt.datetime, quiet_s: float) -> bool:
    """Whether a condition that has returned belongs to the alert that ended."""
    return found_at <= ended_at + dt.timedelta(seconds=quiet_s)


def after_finding(before: Alert | None, finding: Alert, quiet_s: float) -> Alert:
    """The alert once its condition has been found. `finding` is the alert that would open if there were none."""
    if before is None or (before.end and before.id != finding.id and not reopens(before.end, finding.start, quiet_s)):
        return finding
    after = replace(before, end=None, message=finding.message, sensor=finding.sensor)
    return before if after == before else replace(after, revision=before.revision + 1)


def resolved(alert: Alert, time: dt.datetime) -> Alert:
    """The alert, ended at that time together with its faults. One that has ended already stays as it is."""
    if alert.end is not None:
        return alert
    end = max(time, alert.start)
    faults = tuple(replace(fault, end=fault.end or end) for fault in alert.faults)
    return replace(alert, end=end, faults=faults, revision=alert.revision + int(alert.is_condition))


def change_between(before: Alert | None, after: Alert, is_news: bool) -> AlertChange:
    """What happened to the alert. Nobody is told of a condition that was over by the time that it was published."""
    is_open = after.end is None
    what: What
    if before is None:
        what = "opened"
    elif is_open != (before.end is None):
        what = "reopened" if is_open else "resolved"
    elif is_open and (before.severity, after.severity) == ("warning", "critical"):
        what = "escalated"
    else:
        what = "updated"
    return AlertChange(what, after, notify=is_news and (is_open or before is not None))
