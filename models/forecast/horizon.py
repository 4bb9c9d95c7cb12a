"""The times that a ramp forecast refers to, for a site's step. The choice of them is ours."""

import math
from dataclasses import dataclass

from ..solar.station import to_ms

_WINDOW_MS, _LEAD_MS, _WINDOWS_AHEAD = 10_000, 20_000, 4


@dataclass(frozen=True)
class Horizon:
    """The timing of forecasts, in ticks. A tick is one step, or enough steps to make a second.

    A forecast is made once every `window`. It gives the probability that a ramp over `window` ends later than `lead`
    and no later than `end` from then.

    Attributes:
        tick_ms: The length of a tick, milliseconds.
        stride: The number of steps in a tick. Steps under a second thus cost no more than whole seconds.
        window: The ramp window, ticks.
        lead: The time ahead at which the forecast span begins, ticks.
        end: The time ahead at which it ends, ticks.

    Example:
        >>> horizon = Horizon.of(step_s=1)
        >>> horizon.window_s, horizon.span_s
        (10.0, (21.0, 60.0))
    """

    tick_ms: int
    stride: int
    window: int
    lead: int
    end: int

    @classmethod
    def of(cls, step_s: float) -> "Horizon":
        """The horizon for a site with this many seconds between readings."""
        stride = math.ceil(1000 / to_ms(step_s))
        tick_ms = stride * to_ms(step_s)
        window = math.ceil(_WINDOW_MS / tick_ms)
        lead = _LEAD_MS // (window * tick_ms) * window
        return cls(tick_ms, stride, window, lead, lead + _WINDOWS_AHEAD * window)

    def seconds(self, ticks: float) -> float:
        """Convert ticks to seconds."""
        return ticks * self.tick_ms / 1000

    @property
    def window_s(self) -> float:
        """The ramp window, seconds."""
        return self.seconds(self.window)

    @property
    def span_s(self) -> tuple[float, float]:
        """The earliest and the latest time at which the forecast ramp ends, in seconds ahead."""
        return self.seconds(self.lead + 1), self.seconds(self.end)
