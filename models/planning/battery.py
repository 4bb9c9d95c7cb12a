"""A battery that holds a plant's ramps within a limit, and the smallest that does so often enough."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, compiled

#: A battery this much smaller than a sized one, in power, energy or both, falls short.
MARGIN = 0.9
_PRECISION = 1.01
_POWER_STEPS = (1.0, 1.05, 1.15, 1.3, 1.6, 2.0, 3.0)


@dataclass(frozen=True)
class Battery:
    """Power as a share of the plant's rating, and usable energy in seconds at that rating."""

    power: float
    energy_s: float


@dataclass(frozen=True)
class Duty:
    """A series of power and the rule that it must keep to.

    The controller moves the plant's output toward the PV power at no more than the limit's rate, and the battery makes
    up the difference as far as it can. It steers back to half charge by shifting that target.

    Attributes:
        power: A share of the rating at each step. NaN is a break, such as a night, after which it starts afresh.
        limit: The share of the rating that output may move in a minute.
        window_s: Over what time the grid measures a ramp.
        efficiency: For a round trip.
        recovery_s: The time constant of the return to half charge.
    """

    power: Floats
    step_s: float
    limit: float
    window_s: float = 60.0
    efficiency: float = 0.9
    recovery_s: float = 1800.0

    def run(self, battery: Battery) -> tuple[Floats, Floats]:
        """The plant's output, and the stored energy in seconds at the rating."""
        output, stored = np.empty_like(self.power), np.empty_like(self.power)
        slew, recovery = self.limit * self.step_s / 60, 1 / max(self.recovery_s, self.step_s)
        size = float(battery.power), float(battery.energy_s)
        _control(self.power, output, stored, *size, float(self.step_s), slew, math.sqrt(self.efficiency), recovery)
        return output, stored

    def compliance(self, battery: Battery) -> float:
        """The share of time at which the ramp over the window is within the limit; NaN if no window is whole."""
        steps = max(round(self.window_s / self.step_s), 1)
        return _compliance(self.run(battery)[0], steps, self.limit * steps * self.step_s / 60)

    def frontier(self, target: float) -> list[Battery]:
        """Batteries that reach the target, from the least power up, each with the least energy."""

        def suffices(power: float, energy_s: float) -> bool:
            return self.compliance(Battery(power, energy_s)) >= target

        if suffices(0, 0):
            return [Battery(0, 0)]
        # Such a battery never runs out of power or charge, so it always complies.
        ample = Battery(2 * float(np.nanmax(self.power)), 4 * len(self.power) * self.step_s)
        least = _least(lambda power: suffices(power, ample.energy_s), ample.power)
        powers = [power for step in _POWER_STEPS if suffices(power := least * step, ample.energy_s)]
        return [Battery(power, _least(functools.partial(suffices, power), ample.energy_s)) for power in powers]

    def size(self, target: float, frontier: list[Battery], power_cost_s: float) -> Battery:
        """The cheapest of the frontier, where a unit of power costs as much as that many seconds of energy."""
        best = min(frontier, key=lambda battery: battery.energy_s + power_cost_s * battery.power)
        # Compliance does not always fall with size, so the margin is checked and not assumed.
        while best.power > 1e-9 and best.energy_s > 1e-9:
            smaller = (
                Battery(best.power * a, best.energy_s * b) for a, b in ((MARGIN, MARGIN), (MARGIN, 1), (1, MARGIN))
            )
            if (better := next((each for each in smaller if self.compliance(each) >= target), None)) is None:
                break
            best = better
        return best


def _least(suffices: Callable[[float], bool], enough: float) -> float:
    """By bisection on a logarithmic scale."""
    too_little = enough * 1e-12
    while enough / too_little > _PRECISION:
        middle = math.sqrt(enough * too_little)
        too_little, enough = (too_little, middle) if suffices(middle) else (middle, enough)
    return enough


@compiled
def _control(
    pv: Floats,
    output: Floats,
    stored: Floats,
    power: float,
    energy_s: float,
    step_s: float,
    slew: float,
    one_way: float,
    recovery: float,
) -> None:
    last, charge = np.nan, energy_s / 2
    for i in range(len(pv)):
        if np.isnan(pv[i]) or np.isnan(last):
            last, charge = pv[i], energy_s / 2
        else:
            target = min(max(pv[i] + (charge - energy_s / 2) * recovery, 0.0), max(pv[i], 1.0))
            wanted = min(max(target, last - slew), last + slew) - pv[i]
            given = min(max(wanted, -power, (charge - energy_s) / one_way / step_s), power, charge * one_way / step_s)
            charge -= given * step_s * (1 / one_way if given > 0 else one_way)
            last = pv[i] + given
        output[i], stored[i] = last, charge


@compiled
def _compliance(output: Floats, steps: int, limit: float) -> float:
    run = judged = kept = 0
    for i in range(len(output)):
        run = 0 if np.isnan(output[i]) else run + 1
        if run > steps:
            judged += 1
            kept += abs(output[i] - output[i - steps]) <= limit * (1 + 1e-9)
    return kept / judged if judged else np.nan
