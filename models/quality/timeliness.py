"""Faults in when a sensor reports: silence, and a clock that disagrees with the times of arrival."""

import numpy as np

from .._arrays import NEVER, Bools, Floats, Ints, Records, State, compiled
from ..solar.station import to_ms
from ..solar.sun import Sun
from .faults import TRANSITION, Cause, FaultTransition, as_transitions

_CAUSES: tuple[Cause, ...] = ("silent", "skew")
_SILENT, _SKEW = range(2)
# Many loggers sleep at night, and do not wake at first light.
_SLEEPS_IN_MS = 90 * 60_000
_AHEAD_READINGS = 10
_AHEAD_FOR_MS = _PERIOD_MS = 60_000
# A backlog that is being worked off, or a replay, closes in on the clock faster than this.
_STEADY_DRIFT = 0.1
# Readings older than this are history, and when they arrived says nothing about an outage.
_LIVE_WITHIN_MS = 86_400_000
_NEVER = NEVER

_STATE = np.dtype(
    [
        ("slot", "i8"),
        ("heard_ms", "i8"),  # The last usable value, and its day.
        ("day", "i8"),
        ("sunrise_ms", "i8"),
        ("sunset_ms", "i8"),
        ("sleepless", "?"),
        ("silent", "?"),
        ("skewed", "?"),
        ("ahead", "i8"),  # A run of readings from the future, its first arrival and its last stamp.
        ("ahead_since_ms", "i8"),
        ("ahead_stamp_ms", "i8"),
        ("period_ms", "i8"),  # When the period began, its freshest reading's lead, and those of the one before.
        ("lead_ms", "i8"),
        ("earlier_period_ms", "i8"),
        ("earlier_lead_ms", "i8"),
    ]
)


class TimelinessTracker:
    """A sensor that worked through its last midnight must always report, and any other in full daylight.

    Args:
        patience_ms: For each sensor, how long it may give no value.
        max_skew_ms: For each sensor, how far its stamps may be from their arrival.
    """

    def __init__(self, step_s: float, patience_ms: Ints, max_skew_ms: Ints) -> None:
        self._step_ms, self._patience_ms, self._max_skew_ms = to_ms(step_s), patience_ms, max_skew_ms
        self._state = np.zeros(len(patience_ms), _STATE)
        for name in ("slot", "heard_ms", "period_ms", "earlier_period_ms"):
            self._state[name] = NEVER
        self.state: State = {"reporting": self._state}

    @property
    def heard_ms(self) -> Ints:
        """The slot of each sensor's last usable value."""
        return self._state["heard_ms"]

    @property
    def silent(self) -> Bools:
        return self._state["silent"]

    def update(
        self, sensor: Ints, time_ms: Ints, ghi: Floats, sun: Sun, arrived_ms: Ints, future: Bools
    ) -> tuple[Bools, list[FaultTransition]]:
        """Which readings are new and not from the future, and what they showed. `arrived_ms` may be `NEVER`."""
        fresh, transitions = np.zeros(len(sensor), bool), np.empty(3 * len(sensor), TRANSITION)
        own = self._state, fresh, transitions, self._step_ms, self._patience_ms, self._max_skew_ms
        times = sun.slot, sun.day, sun.sunrise_ms, sun.sunset_ms
        count = _check_timeliness(*own, sensor, ghi, time_ms, arrived_ms, *times, future, sun.cos_zenith)
        return fresh, as_transitions(transitions[:count], _CAUSES)

    def notice(self, sensor: Ints, now_ms: Ints, sun: Sun) -> list[FaultTransition]:
        """Of these sensors, from which nothing has come lately, those that are silent as of their `now_ms`."""
        transitions = np.empty(len(sensor), TRANSITION)
        times = now_ms, sun.day, sun.sunrise_ms, sun.sunset_ms
        return as_transitions(
            transitions[: _notice(self._state, transitions, self._patience_ms, sensor, *times)], _CAUSES
        )


@compiled
def _check_timeliness(
    state: Records,
    fresh: Bools,
    transitions: Records,
    step_ms: int,
    patience_ms: Ints,
    max_skew_ms: Ints,
    sensor: Ints,
    ghi: Floats,
    time_ms: Ints,
    arrived_ms: Ints,
    slot: Ints,
    day: Ints,
    sunrise_ms: Ints,
    sunset_ms: Ints,
    future: Bools,
    cos_zenith: Floats,
) -> int:
    count = 0
    for i, row in enumerate(sensor):
        own, time = state[row], slot[i] * step_ms
        if slot[i] <= own["slot"]:
            continue
        if arrived_ms[i] != _NEVER:
            skewed, since_ms, lead_ms = _judge_clock(own, time_ms[i], arrived_ms[i], step_ms, max_skew_ms[row])
            if skewed != own["skewed"]:
                own["skewed"] = skewed
                count += _record(transitions[count], i, _SKEW, skewed, since_ms, lead_ms / 1000)
        if future[i]:
            continue

        fresh[i], own["slot"], first = True, slot[i], own["heard_ms"] == _NEVER
        late = not first and not own["silent"] and time - own["heard_ms"] > patience_ms[row]
        if late and _missed_ms(own, time, day[i], sunrise_ms[i], sunset_ms[i]) > patience_ms[row]:
            own["silent"] = True
            count += _record(transitions[count], i, _SILENT, True, own["heard_ms"], np.nan)
        if own["silent"] and not np.isnan(ghi[i]):
            own["silent"] = False
            backfill = not late and (first or 0 < arrived_ms[i] - time < _LIVE_WITHIN_MS)
            count += _record(
                transitions[count], i, _SILENT, False, max(arrived_ms[i], time) if backfill else time, np.nan
            )
        if first:
            own["sleepless"] = cos_zenith[i] < 0
        elif np.isnan(ghi[i]):
            continue
        elif day[i] != own["day"]:
            own["sleepless"] = time - own["heard_ms"] <= patience_ms[row]
        own["heard_ms"], own["day"], own["sunrise_ms"], own["sunset_ms"] = time, day[i], sunrise_ms[i], sunset_ms[i]
    return count


@compiled
def _notice(
    state: Records,
    transitions: Records,
    patience_ms: Ints,
    sensor: Ints,
    now_ms: Ints,
    day: Ints,
    sunrise_ms: Ints,
    sunset_ms: Ints,
) -> int:
    count = 0
    for i, row in enumerate(sensor):
        own, since_ms = state[row], state[row]["heard_ms"]
        if since_ms == _NEVER:
            since_ms = now_ms[i] - patience_ms[row]
            overdue = _awake_ms(since_ms, now_ms[i], sunrise_ms[i], sunset_ms[i]) == patience_ms[row]
        else:
            overdue = _missed_ms(own, now_ms[i], day[i], sunrise_ms[i], sunset_ms[i]) > patience_ms[row]
        if overdue and not own["silent"]:
            own["silent"] = True
            count += _record(transitions[count], i, _SILENT, True, since_ms, np.nan)
    return count


@compiled
def _missed_ms(own: np.void, now_ms: int, day: int, sunrise_ms: int, sunset_ms: int) -> int:
    """How much of the time since the sensor's last value it should have been reporting."""
    if own["sleepless"]:
        return int(now_ms - own["heard_ms"])
    missed_ms = _awake_ms(own["heard_ms"], now_ms, sunrise_ms, sunset_ms)
    if day > own["day"]:
        missed_ms += _awake_ms(own["heard_ms"], now_ms, own["sunrise_ms"], own["sunset_ms"])
        missed_ms += (day - own["day"] - 1) * _awake_ms(sunrise_ms, sunset_ms, sunrise_ms, sunset_ms)
    return missed_ms


@compiled
def _awake_ms(from_ms: int, to_ms: int, sunrise_ms: int, sunset_ms: int) -> int:
    return max(min(to_ms, sunset_ms - _SLEEPS_IN_MS) - max(from_ms, sunrise_ms + _SLEEPS_IN_MS), 0)


@compiled
def _judge_clock(own: np.void, time_ms: int, arrived_ms: int, step_ms: int, max_skew_ms: int) -> tuple[bool, int, int]:
    """Whether the clock is skewed, since when that has been so or not, and its lead."""
    lead_ms = time_ms - arrived_ms
    if lead_ms > max_skew_ms + step_ms:
        if not own["ahead"]:
            own["ahead_since_ms"] = arrived_ms
        own["ahead"] += time_ms != own["ahead_stamp_ms"]
        own["ahead_stamp_ms"] = time_ms
        lasts = own["ahead"] >= _AHEAD_READINGS or arrived_ms - own["ahead_since_ms"] >= _AHEAD_FOR_MS
        return own["skewed"] or lasts, own["ahead_since_ms"], lead_ms
    own["ahead"] = own["ahead_stamp_ms"] = 0

    # Only the freshest reading of each period counts, so a logger that uploads in bursts is not behind.
    behind_ms = -max_skew_ms - step_ms
    if lead_ms >= behind_ms:
        own["period_ms"], own["lead_ms"] = arrived_ms, lead_ms
        return False, arrived_ms, lead_ms
    if arrived_ms - own["period_ms"] < _PERIOD_MS:
        own["lead_ms"] = max(own["lead_ms"], lead_ms)
        return own["skewed"], arrived_ms, lead_ms
    since_ms, best_ms, earlier_ms = own["earlier_period_ms"], own["lead_ms"], own["earlier_lead_ms"]
    steady = abs(best_ms - earlier_ms) <= _STEADY_DRIFT * min(own["period_ms"] - since_ms, 10 * _PERIOD_MS)
    own["earlier_period_ms"], own["earlier_lead_ms"] = own["period_ms"], best_ms
    own["period_ms"], own["lead_ms"] = arrived_ms, lead_ms
    return own["skewed"] or (steady and max(best_ms, earlier_ms) < behind_ms), since_ms, best_ms


@compiled
def _record(transition: np.void, row: int, cause: int, on: bool, time_ms: int, figure: float) -> int:
    transition["row"], transition["cause"], transition["on"], transition["time_ms"], transition["figure"] = (
        row,
        cause,
        on,
        time_ms,
        figure,
    )
    return 1
