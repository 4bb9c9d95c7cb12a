"""Quality checks on single readings: sentinels, and the physically possible limits of BSRN."""

import numpy as np

from .._arrays import Bools, Floats
from ..solar.sun import Sun

SENTINELS = (-9999.9, -9999.0, -7999.0, -6999.0, -999.9, -999.0)

_DAY_MINIMUM = -4.0
_NIGHT_MINIMUM = -30.0
# A thermopile's night offset outlasts sunrise: under thick cloud it still outweighs the light of a low sun.
_OFFSET_ELEVATION_DEG = 10.0


def without_sentinels(ghi: Floats) -> Floats:
    """GHI with loggers' stand-ins for "no value" turned into NaN."""
    if not (ghi <= max(SENTINELS)).any():
        return ghi
    return np.where(np.isin(ghi, SENTINELS), np.nan, ghi)


def lower_limit(sun: Sun) -> Floats:
    """The lowest believable GHI, W/m²."""
    return np.where(sun.above(_OFFSET_ELEVATION_DEG), _DAY_MINIMUM, _NIGHT_MINIMUM)


def upper_limit(sun: Sun) -> Floats:
    """The highest believable GHI, W/m². It leaves room for cloud enhancement."""
    return 1.5 * sun.normal * np.maximum(sun.cos_zenith, 0.0) ** 1.2 + 100


def outside_limits(ghi: Floats, sun: Sun) -> tuple[Bools, Bools]:
    """Which readings are too low, and which too high. A missing value is neither."""
    return ghi < lower_limit(sun), ghi > upper_limit(sun)
