"""Whether each sensor's readings are being scored, and if not, why. The rules are ours: see docs/loggers.md."""

import numpy as np

from .._arrays import NEVER, Bools, Codes, Floats, Ints, Records, State, compiled
from ..solar.station import to_ms
from ..solar.sun import Sun
from . import rhythm
from .faults import TRANSITION, Cause, FaultTransition, as_transitions
from .rhythm import Rhythms

_CAUSES: tuple[Cause, ...] = ("slow", "held", "uneven", "late", "unusable")
_UNEVEN, _LATE, _UNUSABLE = 2, 3, 4
# Readings are uneven once this many gaps, and this long, have passed with no ramp. This many ramps in a row end that.
_UNEVEN_GAPS, _UNSCORED_FOR_MS, _EVEN_RAMPS = 3, 180_000, 10
# The share of scored readings is an average over about this many.
_SHARE_READINGS = 100
# A longer pause between arrivals is a silence, which has its own alert.
_PAUSE_MS = 300_000
# Compiled functions may use only their own module's constants.
_NEVER, _NO_CAUSE, _SLOW, _HELD = NEVER, rhythm.NO_CAUSE, rhythm.SLOW, rhythm.HELD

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
        ("arrived_ms", "i8"),  # When the last reading of any sort arrived.
        ("covered_ms", "i8"),  # When the last one arrived that gave a ramp, or ended a pause or a fault.
        ("cause", "i8"),  # Of the fault that stands.
        ("interval_s", "f8"),
    ]
)


class UnscoredTracker:
    """Checks many sensors that share a step."""

    def __init__(self, sensors: int, step_s: float) -> None:
        self._step_ms, self._scoring = to_ms(step_s), np.zeros(sensors, _SCORING)
        for name in ("slot", "late_since_ms", "arrived_ms", "covered_ms"):
            self._scoring[name] = NEVER
        self._scoring["cause"] = _NO_CAUSE
        self.state: State = {"scoring": self._scoring}

    def update(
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
            rhythms: What is known of its sensor's rhythm.
            delta: The ramps that end at it, with a column for each window; NaN where there is none.
        """
        transitions = np.empty(2 * len(sensor), TRANSITION)
        every = sensor, sun.slot, sun.daylight, arrived_ms, new, late, refused
        count = _check_scoring(
            self._scoring, transitions, self._step_ms, *every, ghi, rhythms.cause, rhythms.interval, delta
        )
        return as_transitions(transitions[:count], _CAUSES)

    def excuse(self, sensor: int, arrived_ms: int) -> None:
        """Another fault has explained this sensor until then."""
        self._scoring["covered_ms"][sensor] = max(self._scoring["covered_ms"][sensor], arrived_ms)

    def without_ramps(self, now_ms: int, timeout_ms: Ints) -> Ints:
        """The sensors whose readings have given no ramp for their timeout, with no cause known."""
        scoring = self._scoring
        arriving = (scoring["arrived_ms"] > scoring["covered_ms"]) & (now_ms - scoring["arrived_ms"] <= timeout_ms)
        return np.flatnonzero(
            arriving & (now_ms - scoring["covered_ms"] > timeout_ms) & (scoring["cause"] == _NO_CAUSE)
        )

    def begin_unusable(self, sensor: int, now_ms: int, timeout_ms: int) -> FaultTransition:
        """Begin the fault for one of those. It ends with a ramp, or once a better cause is found."""
        self._scoring["cause"][sensor] = _UNUSABLE
        return FaultTransition(sensor, "unusable", True, now_ms - timeout_ms, np.nan)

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
        state = states[row]
        if arrived_ms[i] != _NEVER:
            if arrived_ms[i] - state["arrived_ms"] > _PAUSE_MS:
                state["covered_ms"] = arrived_ms[i]
            state["arrived_ms"] = arrived_ms[i]
        if refused[i]:
            state["unscored_gaps"], state["was_refused"] = 0, True
        if not daylight[i] or not (late[i] or (new[i] and not np.isnan(ghi[new_row]))):
            continue
        has_ramp, time_ms = False, slot[i] * step_ms
        cause, figure = state["cause"], np.nan
        if late[i]:
            if state["late_since_ms"] == _NEVER:
                state["late_since_ms"] = arrived_ms[i]
            elif arrived_ms[i] - state["late_since_ms"] >= _UNSCORED_FOR_MS and state["slot"] != _NEVER:
                cause, time_ms, figure = _LATE, state["late_since_ms"], (state["slot"] - slot[i]) * step_ms / 1000
        else:
            for window in range(delta.shape[1]):
                has_ramp |= not np.isnan(delta[new_row, window])
            if has_ramp:
                state["covered_ms"] = state["arrived_ms"]
            # A gap that refused readings have left says nothing of the logger's rhythm.
            is_own_gap, state["was_refused"] = slot[i] - state["slot"] > 1 and not state["was_refused"], False
            is_uneven = _follow_unscored(state, slot[i], has_ramp, step_ms)
            if rhythm_cause[new_row] == _HELD or (rhythm_cause[new_row] == _SLOW and (is_own_gap or cause == _SLOW)):
                cause, figure = rhythm_cause[new_row], round_interval(interval[new_row] * step_ms / 1000)
                state["interval_s"] = figure
            elif is_uneven:
                mean_gap_s = (slot[i] - state["unscored_slot"]) / state["unscored_gaps"] * step_ms / 1000
                cause, figure = _UNEVEN, round_interval(mean_gap_s)
            elif state["ramps_in_a_row"] >= (_EVEN_RAMPS if cause == _UNEVEN else int(cause == _UNUSABLE)):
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
