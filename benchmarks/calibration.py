"""How steady nightly fits are on the measured sets. The tests hold the targets; this prints the figures."""

import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from rampwatch.models.ramps import ibedi
from tests.support import measured
from tests.support.nights import jumps, replay_nights

SETS = (measured.SEATTLE, 90), (measured.SACRAMENTO, 90), (measured.BROOKHAVEN, 18), (measured.ALBUQUERQUE, 90)


def main():
    if not measured.FOLDER.exists():
        print("Skipped: ../shared/data is absent")
        return []
    print("| Set | Window | Nights | Jump, `paper` | Jump, no limit | Jump, `stable` | Severe share | Severe from |")
    for dataset, history_days in SETS:
        paper, stable = (replay(dataset, history_days, method) for method in ("paper", "stable"))
        with mock.patch.object(ibedi, "MAX_NIGHTLY_MOVE", 1.0):
            free = replay(dataset, history_days, "stable")
        for window in stable[0].windows:
            shares = [fit.windows[window].share["severe"] for fit in stable]
            severe = [fit.windows[window].classes.thresholds[:, 2].mean() for fit in stable]
            moves = " | ".join(f"{np.percentile(jumps(fits, window), 95):.1%}" for fits in (paper, free, stable))
            print(
                f"| {dataset.name} | {window} s | {len(stable)} | {moves} | {min(shares):.3%} to {max(shares):.3%} "
                f"| {min(severe):.0f} to {max(severe):.0f} W/m² |"
            )
    return []


def replay(dataset, history_days, method):
    with tempfile.TemporaryDirectory() as folder:
        nights = replay_nights(Path(folder), dataset, history_days, method)
    return [night.calibration for night in nights if not night.calibration.provisional]
