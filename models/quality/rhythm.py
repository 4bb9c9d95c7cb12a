"""How often each sensor gives a new value, and whether its readings are being scored. The rules are ours.

A ramp needs a value at both ends of its window. A logger that is slower than the site's step, or a value that is polled
faster than it refreshes, therefore shows only the longer windows. docs/loggers.md describes both.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import NEVER, Bools, Codes, Floats, Ints, Records, State, compiled
from ..solar.station import to_ms
from ..solar.sun import Sun
from .faults import TRANSITION, Cause, FaultTransition, as_transitions

_CAUSES: tuple[Cause, ...] = ("slow", "held", "uneven", "late")
_SLOW, _HELD, _UNEVEN, _LATE = range(4)
_NO_CAUSE = -1

# Each gap or run that fits a rhythm adds one to the confidence in it, and each that does not takes two away.
_MOST_CONFIDENCE = 12
_SLOW_CONFIDENCE, _HELD_CONFIDENCE = 3, 4
# Lost readings can look like a rhythm of two or three steps for a while, so that takes all the confidence there is.
_SHORT_GAP = 3
_GAP_TOLERANCE = 0.25
# A held value repeats for at least this many slots. It may refresh to the same value, and so for several periods.
_SHORTEST_REFRESH, _MOST_REFRESHES = 3, 5
# Rounding makes a slowly changing sky repeat too, but then each change is one step of the sensor's resolution.
_COARSE_CHANGE, _COARSE_CHANGES = 2.5, 2
# A logger that sends on change also repeats a value on schedule in calm light. It never saves up a change this large
# (W/m²), and it will have changed off schedule within a day.
_SAVED_UP_CHANGE, _SAVED_UP_CHANGES, _REMEMBERED_MS = 20.0, 2, 86_400_000
# Readings are uneven once this many gaps, and this long, have passed with no ramp. This many ramps in a row end that.
_UNEVEN_GAPS, _UNSCORED_FOR_MS, _EVEN_RAMPS = 3, 180_000, 10
# The share of scored readings is an average over about this many.
_SHARE_READINGS = 100
# Compiled functions may use only their own module's constants.
_NEVER = NEVER

_RHYTHM = np.dtype(
    [
        ("slot", "i8"),  # Of the last value.
        ("ghi", "f8"),
        ("gap", "f8"),  # The usual slots from one value to the next.
        ("gap_confidence", "i8"),
        ("slow", "?"),
        ("changed_slot", "i8"),
        ("resolution", "f8"),  # The smallest change so far.
        ("refresh", "i8"),  # The usual slots from one change to the next.
        ("refresh_confidence", "i8"),
        ("coarse_changes", "i8"),
        ("saved_up_changes", "i8"),
        ("off_schedule_slot", "i8"),
        ("on_schedule", "?"),  # Whether the last change came at a refresh.
        ("held", "?"),
    ]
)
_SCORING = np.dtype(
    [
        ("slot", "i8"),  # Of the last value that was not late.
        ("scored", "f8"),  # Two decaying counts.
        ("readings", "f8"),
        ("ramps_in_a_row", "i8"),
        ("unscored_slot", "i8"),  # Where the present run of readings with no ramp began, and its gaps.
        ("unscored_gaps", "i8"),
        ("was_refused", "?"),  # Whether a reading has been refused since the last value.
        ("late_since_ms", "i8"),  # When the present run of late readings began to arrive.
        ("cause", "i8"),  # Of the fault that stands.
        ("interval_s", "f8"),
    ]
)


@dataclass(frozen=True)
class Rhythms:
    """What is known at each reading of a batch. All are in slots.

    Attributes:
        shortest_window: The shortest window that the sensor can show.
        usual_gap: The gap before the reading if it is the sensor's usual one, and otherwise 1.
        cause: Why the sensor cannot show every window, as an index of the tracker's own, or -1.
        interval: If so, how often it gives a new value.
    """

    shortest_window: Ints
    usual_gap: Ints
    cause: Codes
    interval: Floats


class RhythmTracker:
    """Learns the rhythms of many sensors that share a step. Those that send on change have none."""

    def __init__(self, step_s: float, on_change: Bools) -> None:
        self._step_ms, self._on_change = to_ms(step_s), on_change
        self._rhythms, self._scoring = np.zeros(len(on_change), _RHYTHM), np.zeros(len(on_change), _SCORING)
        for name in ("slot", "changed_slot", "off_schedule_slot"):
            self._rhythms[name] = NEVER
        self._rhythms["resolution"] = np.inf
        self._scoring["slot"] = self._scoring["late_since_ms"] = NEVER
        self._scoring["cause"] = _NO_CAUSE
        self.state: State = {"rhythms": self._rhythms, "scoring": self._scoring}

    def update(self, sensor: Ints, ghi: Floats, sun: Sun) -> Rhythms:
        """Add readings in W/m². Each sensor's slots must increase."""
        count = len(sensor)
        found = Rhythms(
            np.ones(count, np.int64), np.ones(count, np.int64), np.full(count, _NO_CAUSE, np.int8), np.empty(count)
        )
        columns = found.shortest_window, found.usual_gap, found.cause, found.interval
        _learn_rhythms(self._rhythms, self._on_change, self._step_ms, sensor, sun.slot, ghi, sun.daylight, *columns)
        return found

    def check(
        self,
        sensor: Ints,
        sun: Sun,
        arrived_ms: Ints,
        new: Bools,
        late: Bools,
        refused: Bools,
        ghi: Floats,
        rhythms: Rhythms,
        delta: Floats,
    ) -> list[FaultTransition]:
        """Note which readings were scored, and return the faults that began or ended.

        Args:
            sensor: Each reading's sensor number.
            sun: Its slot and sun.
            arrived_ms: When it arrived in Unix milliseconds, or `NEVER`.
            new: Whether it had a new slot. The last three arguments have a row for each such reading.
            late: Whether it was stored too late to be scored.
            refused: Whether it was refused. The gap that it leaves has a fault of its own.
            ghi: The value that was scored, W/m²; NaN if there was none.
            rhythms: What `update` returned.
            delta: The ramps that end at it, with a column for each window; NaN where there is none.
        """
        transitions = np.empty(2 * len(sensor), TRANSITION)
        every = sensor, sun.slot, sun.daylight, arrived_ms, new, late, refused
        count = _check_scoring(
            self._scoring, transitions, self._step_ms, *every, ghi, rhythms.cause, rhythms.interval, delta
        )
        return as_transitions(transitions[:count], _CAUSES)

    def scored_share(self, sensors: slice) -> Floats:
        """Of each sensor's recent values in daylight, the share that gave a ramp; NaN if it has had none."""
        scoring = self._scoring[sensors]
        return np.asarray(scoring["scored"] / np.where(scoring["readings"], scoring["readings"], np.nan))

    def interval_s(self, sensors: slice) -> Floats:
        """How often each sensor gives a new value, if that is too seldom for the site's step; otherwise NaN."""
        scoring = self._scoring[sensors]
        return np.where(np.isin(scoring["cause"], (_SLOW, _HELD)), scoring["interval_s"], np.nan)


@compiled
def round_interval(seconds: float) -> float:
    """To a step that someone would set: whole minutes or seconds if it is within 3% of them, or else tenths."""
    for unit in (60.0, 1.0):
        if abs(seconds - round(seconds / unit) * unit) <= 0.03 * seconds:
            return round(seconds / unit) * unit
    return max(round(seconds * 10), 1) / 10


@compiled
def _learn_rhythms(
    states: Records,
    on_change: Bools,
    step_ms: int,
    sensor: Ints,
    slot: Ints,
    ghi: Floats,
    daylight: Bools,
    shortest_window: Ints,
    usual_gap: Ints,
    cause: Codes,
    interval: Floats,
) -> None:
    for i, row in enumerate(sensor):
        if on_change[row] or not daylight[i] or np.isnan(ghi[i]):
            continue
        state = states[row]
        gap = slot[i] - state["slot"]
        is_usual_gap = (gap > 1 or state["gap_confidence"] > 0) and _learn_gap(state, gap)
        if ghi[i] != state["ghi"] and state["slot"] != _NEVER:
            _learn_refresh(state, slot[i], abs(ghi[i] - state["ghi"]), step_ms)
        state["slot"], state["ghi"] = slot[i], ghi[i]

        if is_usual_gap and state["gap_confidence"] >= _SLOW_CONFIDENCE:
            usual_gap[i], shortest_window[i] = gap, round(state["gap"])
        if state["on_schedule"] and (state["held"] or _is_refreshing(state)):
            shortest_window[i] = max(shortest_window[i], state["refresh"])
        if state["slow"]:
            cause[i], interval[i] = _SLOW, state["gap"]
        elif state["held"]:
            cause[i], interval[i] = _HELD, state["refresh"]


@compiled
def _learn_gap(state: np.void, gap: int) -> bool:
    """Returns whether the gap fits the sensor's rhythm."""
    fits = gap > 1 and abs(gap - state["gap"]) <= max(1.0, _GAP_TOLERANCE * state["gap"])
    confidence = min(state["gap_confidence"] + 1, _MOST_CONFIDENCE) if fits else max(state["gap_confidence"] - 2, 0)
    if fits:
        state["gap"] += (gap - state["gap"]) / confidence
        state["slow"] |= confidence >= (_SLOW_CONFIDENCE if state["gap"] > _SHORT_GAP else _MOST_CONFIDENCE)
    elif not confidence:
        state["gap"], state["slow"], confidence = gap, False, int(gap > 1)
    state["gap_confidence"] = confidence
    return bool(fits)


@compiled
def _learn_refresh(state: np.void, slot: int, change: float, step_ms: int) -> None:
    run, refresh = slot - state["changed_slot"], state["refresh"]
    state["changed_slot"], state["resolution"] = slot, min(state["resolution"], change)
    if run < _SHORTEST_REFRESH and not refresh:
        state["off_schedule_slot"] = slot
        return
    periods = round(run / refresh) if refresh else 0
    # Polling and refreshing are not in step, so a run can be a slot out. A short period must still be told from none.
    fits = periods >= 1 and abs(run - periods * refresh) <= (1 if refresh > _SHORTEST_REFRESH + 1 else 0)
    if periods > _MOST_REFRESHES and state["held"]:
        return  # A night, a gap or a very still sky says nothing either way.
    state["on_schedule"] = fits = fits and periods <= _MOST_REFRESHES
    if fits:
        state["refresh_confidence"] = min(state["refresh_confidence"] + 1, _MOST_CONFIDENCE)
        state["coarse_changes"] += change > _COARSE_CHANGE * state["resolution"]
        state["saved_up_changes"] += change > _SAVED_UP_CHANGE
        always_on_schedule = slot - state["off_schedule_slot"] > _REMEMBERED_MS // step_ms
        state["held"] |= _is_refreshing(state) and (
            always_on_schedule or state["saved_up_changes"] >= _SAVED_UP_CHANGES
        )
        return
    if run < _SHORTEST_REFRESH:
        state["off_schedule_slot"] = slot
    state["refresh_confidence"] = max(state["refresh_confidence"] - 2, 0) if state["held"] else 0
    if not state["refresh_confidence"]:
        state["refresh"] = run if _SHORTEST_REFRESH <= run <= _REMEMBERED_MS // step_ms else 0
        state["held"], state["coarse_changes"], state["saved_up_changes"] = False, 0, 0


@compiled
def _is_refreshing(state: np.void) -> bool:
    return bool(state["refresh_confidence"] >= _HELD_CONFIDENCE and state["coarse_changes"] >= _COARSE_CHANGES)


@compiled
def _check_scoring(
    states: Records,
    transitions: Records,
    step_ms: int,
    sensor: Ints,
    slot: Ints,
    daylight: Bools,
    arrived_ms: Ints,
    new: Bools,
    late: Bools,
    refused: Bools,
    ghi: Floats,
    rhythm_cause: Codes,
    interval: Floats,
    delta: Floats,
) -> int:
    count, new_row = 0, -1
    for i, row in enumerate(sensor):
        new_row += new[i]
        if refused[i]:
            states[row]["unscored_gaps"], states[row]["was_refused"] = 0, True
        if not daylight[i] or not (late[i] or (new[i] and not np.isnan(ghi[new_row]))):
            continue
        state, has_ramp, time_ms = states[row], False, slot[i] * step_ms
        cause, figure = state["cause"], np.nan
        if late[i]:
            if state["late_since_ms"] == _NEVER:
                state["late_since_ms"] = arrived_ms[i]
            elif arrived_ms[i] - state["late_since_ms"] >= _UNSCORED_FOR_MS and state["slot"] != _NEVER:
                cause, time_ms, figure = _LATE, state["late_since_ms"], (state["slot"] - slot[i]) * step_ms / 1000
        else:
            for window in range(delta.shape[1]):
                has_ramp |= not np.isnan(delta[new_row, window])
            # A gap that refused readings have left says nothing of the logger's rhythm.
            is_own_gap, state["was_refused"] = slot[i] - state["slot"] > 1 and not state["was_refused"], False
            is_uneven = _follow_unscored(state, slot[i], has_ramp, step_ms)
            if rhythm_cause[new_row] == _HELD or (rhythm_cause[new_row] == _SLOW and (is_own_gap or cause == _SLOW)):
                cause, figure = rhythm_cause[new_row], round_interval(interval[new_row] * step_ms / 1000)
                state["interval_s"] = figure
            elif is_uneven:
                mean_gap_s = (slot[i] - state["unscored_slot"]) / state["unscored_gaps"] * step_ms / 1000
                cause, figure = _UNEVEN, round_interval(mean_gap_s)
            elif cause != _UNEVEN or state["ramps_in_a_row"] >= _EVEN_RAMPS:
                cause = _NO_CAUSE
        # A sensor's very first value has nothing to make a ramp with.
        if has_ramp or state["readings"] or state["unscored_gaps"] or late[i]:
            state["readings"] += 1 - state["readings"] / _SHARE_READINGS
            state["scored"] += has_ramp - state["scored"] / _SHARE_READINGS

        if cause != state["cause"]:
            # The new fault begins before the former ends, so that the alert goes on.
            for which, on in ((cause, True), (state["cause"], False)):
                if which != _NO_CAUSE:
                    transition = transitions[count]
                    transition["row"], transition["cause"], transition["on"] = i, which, on
                    transition["time_ms"], transition["figure"] = time_ms, figure
                    count += 1
            state["cause"] = cause
    return count


@compiled
def _follow_unscored(state: np.void, slot: int, has_ramp: bool, step_ms: int) -> bool:
    """Returns whether gaps have kept the sensor from being scored for too long."""
    is_first, is_gap = state["slot"] == _NEVER, slot - state["slot"] > 1
    state["slot"], state["late_since_ms"] = slot, _NEVER
    state["ramps_in_a_row"] = state["ramps_in_a_row"] + 1 if has_ramp else 0
    if has_ramp or is_first:
        state["unscored_slot"], state["unscored_gaps"] = slot, 0
        return False
    state["unscored_gaps"] += is_gap
    return bool(
        state["unscored_gaps"] >= _UNEVEN_GAPS and (slot - state["unscored_slot"]) * step_ms >= _UNSCORED_FOR_MS
    )
