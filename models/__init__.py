"""The science of rampwatch, on arrays. The names listed here are the public interface."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .calibration import Calibration
    from .classes import CLASS_NAMES, Moments, RampClasses, Scores
    from .clouds import CloudField
    from .daily import DayIndices
    from .faults import Fault
    from .ibedi import DegenerateFitError
    from .linkage import cluster_boundaries
    from .reduction import fast_forward
    from .series import RampEvent, Series
    from .sky import DarrRange, sky_class
    from .station import Station
    from .wavelet import WaveletIndices, wavelet_indices

__all__ = [
    "CLASS_NAMES",
    "Calibration",
    "CloudField",
    "DarrRange",
    "DayIndices",
    "DegenerateFitError",
    "Fault",
    "Moments",
    "RampClasses",
    "RampEvent",
    "Scores",
    "Series",
    "Station",
    "WaveletIndices",
    "cluster_boundaries",
    "fast_forward",
    "sky_class",
    "wavelet_indices",
]
_MODULES = (
    "calibration",
    "classes",
    "clouds",
    "daily",
    "faults",
    "ibedi",
    "linkage",
    "reduction",
    "series",
    "sky",
    "station",
    "wavelet",
)


def __getattr__(name: str) -> Any:
    """Import on first use, so that a command which needs one model does not wait for pandas and pvlib."""
    for module in _MODULES if name in __all__ else ():
        if (found := getattr(importlib.import_module(f".{module}", __name__), name, None)) is not None:
            globals()[name] = found
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
