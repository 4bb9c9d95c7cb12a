"""Finding the detectors that the table of alert kinds names."""

import functools
import importlib

from ...alerts.kinds import KINDS
from .base import Detector


@functools.cache
def detector_types() -> list[type[Detector]]:
    return [_detector_of(kind.name) for kind in KINDS.values() if kind.raised_by == "detector"]


def _detector_of(kind: str) -> type[Detector]:
    module = importlib.import_module(f".{kind}", __package__)
    for each in vars(module).values():
        if isinstance(each, type) and issubclass(each, Detector) and getattr(each, "kind", None) == kind:
            return each
    raise RuntimeError(f"{module.__name__} has no Detector whose kind is {kind!r}")
