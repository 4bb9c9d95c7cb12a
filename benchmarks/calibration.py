"""How steady nightly fits are on the measured sets. The tests hold the targets; this prints the figures."""

import math
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from rampwatch.models.ramps import ibedi
from tests.support import measured
from tests.support.nights import jumps, replay_nights

HISTORY_DAYS = {measured.SEATTLE: 90, measured.SACRAMENTO: 90, measured.BROOKHAVEN: 18, measured.ALBUQUERQUE: 90}


def main():
    if not measured.FOLDER.exists():
        print("Skipped: ../shared/data is absent")
        return []
    print("Jumps are the 95th percentile over the nights, with the worst night in brackets")
    print("| Set | Window | Nights | `paper` | `stable`, no limit | `stable` | Severe share | Severe threshold |")
    for dataset in HISTORY_DAYS:
        paper, stable = nightly_fits(dataset, "paper"), nightly_fits(dataset, "stable")
        with mock.patch.object(ibedi, "MAX_NIGHTLY_MOVE", math.inf):
            unlimited = nightly_fits(dataset, "stable")
        for window in stable[0].windows:
            jump_cells = " | ".join(describe_jumps(fits, window) for fits in (paper, unlimited, stable))
            shares = [fit.windows[window].share["severe"] for fit in stable]
            thresholds = [severe_threshold(fit.windows[window].classes) for fit in stable]
            print(
                f"| {dataset.name} | {window} s | {len(stable)} | {jump_cells} "
                f"| {min(shares):.3%} to {max(shares):.3%} | {min(thresholds):.0f} to {max(thresholds):.0f} W/m² |",
                flush=True,
            )
    return []


def nightly_fits(dataset, method):
    with tempfile.TemporaryDirectory() as folder:
        nights = replay_nights(Path(folder), dataset, HISTORY_DAYS[dataset], method)
    return [night.calibration for night in nights if not night.calibration.provisional]


def describe_jumps(fits, window):
    by_night = jumps(fits, window)
    return f"{np.percentile(by_night, 95):.1%} ({by_night.max():.1%})"


def severe_threshold(classes):
    """In W/m², as the mean of the two directions."""
    _moderate, _high, severe = classes.thresholds.mean(axis=0)
    return severe
