"""Loading readings into history. They are checked like live ones, but make no events or alerts."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ..data.readings import Outcome, Readings, groups, screen
from ..data.settings import Site
from ..data.store import Store
from ..models.solar.station import day_to_date
from ..models.solar.sun import locate_sun


@dataclass
class Imported:
    """What became of a file's readings. Those with no value count as `missing` as well as stored or duplicate."""

    stored: int = 0
    duplicates: int = 0
    missing: int = 0
    rejected: int = 0
    reasons: Counter[str] = field(default_factory=Counter)
    days: int = 0


def import_readings(
    store: Store, site: Site, readings: Readings, now_ms: int, result: Imported | None = None
) -> Imported:
    """Add readings to the site's history, and their counts to `result`. No stored value is overwritten."""
    store.journal.archive()
    result = result or Imported()
    for day, rows in groups(site.station.day_of(readings.time_ms)):
        offered = readings[rows]
        outcome, _ = screen(offered.time_ms, offered.ghi, locate_sun(site.station, offered.time_ms), now_ms)
        kept = offered[outcome == Outcome.SCORED]
        result.reasons.update(Outcome(code).label for code in outcome[outcome != Outcome.SCORED].tolist())
        if len(kept):
            _, _, new = store.history.merge(site.id, day_to_date(day), kept)
            result.stored += new
            result.duplicates += len(kept) - new
            result.missing += int(np.isnan(kept.ghi).sum())
            result.days += 1
    result.rejected = result.reasons.total()
    return result
