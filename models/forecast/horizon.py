"""What a forecast is about, for a site's step."""

import math
from dataclasses import dataclass

from ..solar.station import to_ms

_WINDOW_MS, _LEAD_MS, _WINDOWS_AHEAD = 10_000, 20_000, 4


@dataclass(frozen=True)
class Horizon:
    """Every `window`, the chance that a ramp over `window` ends after `lead` and by `end`.

    Those are in ticks. A tick is `stride` steps, so that steps under a second cost no more than whole seconds.
    """

    tick_ms: int
    stride: int
    window: int
    lead: int
    end: int

    @classmethod
    def of(cls, step_s: float) -> "Horizon":
        stride = math.ceil(1000 / to_ms(step_s))
        tick_ms = stride * to_ms(step_s)
        window = math.ceil(_WINDOW_MS / tick_ms)
        lead = _LEAD_MS // (window * tick_ms) * window
        return cls(tick_ms, stride, window, lead, lead + _WINDOWS_AHEAD * window)

    def seconds(self, ticks: float) -> float:
        return ticks * self.tick_ms / 1000

    @property
    def window_s(self) -> float:
        return self.seconds(self.window)

    @property
    def span_s(self) -> tuple[float, float]:
        """The earliest and latest that the ramp ends."""
        return self.seconds(self.lead + 1), self.seconds(self.end)
