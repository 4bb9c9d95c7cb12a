"""Sky classes from a day's clear-sky index and ramp rate (Poddar and others, 2024)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

SkyClass = Literal["clear", "low_intermittent", "high_intermittent", "high_variability", "overcast", "incomplete"]

#: A day is complete when its valid readings cover this share of its clear-sky energy.
MIN_COVERAGE = 0.8
#: With fewer complete days than this, a site's range of DARR is provisional.
MIN_RANGE_DAYS = 30


@dataclass(frozen=True)
class DarrRange:
    """The range that scales DARR to nDARR at one site and step.

    Attributes:
        min: DARR of the stillest day, kW/m².
        max: DARR of the most variable day, kW/m².
        days: How many complete days it rests on.
        step_s: The step that it holds for: DARR grows as the step shrinks.
    """

    min: float
    max: float
    days: int
    step_s: float

    @classmethod
    def fit(cls, darr: Sequence[Sequence[float]], step_s: float) -> "DarrRange":
        """The range over complete days, given each day's DARR at each of the site's sensors."""
        # A rough figure for a day of broken cloud: 300 at 1 s, 39 at 60 s and 5 at one hour.
        broken_cloud = 300 / math.sqrt(step_s)
        low, high, days = min(map(min, darr), default=0.0), max(map(max, darr), default=0.0), len(darr)
        if low == high:
            return cls(0.0, max(high, broken_cloud), days, step_s)
        # Without a floor, the least still day of a cloudless spell would be classed as highly variable.
        return cls(low, max(high, broken_cloud / 3), days, step_s)

    @property
    def provisional(self) -> bool:
        return self.days < MIN_RANGE_DAYS

    def scale(self, darr: float) -> float:
        """nDARR, from 0 to 1."""
        return min(max((darr - self.min) / (self.max - self.min), 0.0), 1.0)


def sky_class(dci: float, ndarr: float, coverage: float = 1.0) -> SkyClass:
    """The class of a day. The paper's rules leave gaps, so the first that fits is taken."""
    if coverage < MIN_COVERAGE:
        return "incomplete"
    if ndarr > 0.6:
        return "high_variability"
    if dci >= 0.9 and ndarr <= 0.35:
        return "clear"
    if dci >= 0.7:
        return "low_intermittent"
    if dci <= 0.3 and ndarr <= 0.3:
        return "overcast"
    return "high_intermittent"
