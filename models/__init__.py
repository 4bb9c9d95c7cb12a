"""The science of rampwatch, on arrays. The names listed here are the public interface."""

from .calibration import Calibration
from .classes import CLASS_NAMES, Moments, RampClasses, Scores
from .clouds import CloudField
from .daily import DayIndices
from .faults import Fault
from .ibedi import DegenerateFitError
from .linkage import cluster_boundaries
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
    "sky_class",
    "wavelet_indices",
]
