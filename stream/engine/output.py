"""What the engine gives back."""

from dataclasses import dataclass, field

import numpy as np

from ...data.readings import Outcome, Readings
from ...data.records import AlertChange, Day, Events
from ...models._arrays import Bools, Codes, Floats, Ints


@dataclass
class Output:
    """What an input brought about, in order for each site. A record with an id seen before replaces it."""

    events: Events = field(default_factory=Events)
    alerts: list[AlertChange] = field(default_factory=list)
    days: list[Day] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.events or self.alerts or self.days)

    def extend(self, other: "Output") -> None:
        self.events += other.events
        self.alerts += other.alerts
        self.days += other.days


@dataclass(frozen=True)
class Processed:
    """A batch's output, and for each reading its `Outcome`, any physical limit broken, and its solar day.

    Attributes:
        readings: The batch, with sentinels turned into NaN.
    """

    readings: Readings
    outcome: Codes
    limit: Floats
    day: Ints
    output: Output

    @property
    def to_store(self) -> Bools:
        """The readings that history should keep."""
        return self.outcome <= Outcome.LATE

    @property
    def to_journal(self) -> Bools:
        """Those and the refused ones, which bear on sensor health. A repeat changes nothing in the engine."""
        return np.not_equal(self.outcome, Outcome.DUPLICATE)
