"""How good a run of forecasts was."""

import math
from typing import Any

import numpy as np
import pandas as pd

_BINS = 10


def brier_skill(outcomes: pd.DataFrame, base_rate: pd.Series) -> pd.Series:
    """By sensor, from rows of `sensor`, `probability` and `came`. NaN where the base rate was never wrong."""
    came = outcomes["came"].astype(float)
    ours = ((outcomes["probability"] - came) ** 2).groupby(outcomes["sensor"]).mean()
    base = ((outcomes["sensor"].map(base_rate) - came) ** 2).groupby(outcomes["sensor"]).mean()
    return 1 - ours / base.where(base > 0)


def reliability(outcomes: pd.DataFrame) -> list[dict[str, Any]]:
    """In tenths of probability: how often a ramp followed."""
    tenth = np.minimum((outcomes["probability"] * _BINS).astype(int), _BINS - 1)
    return [
        {
            "from": number / _BINS,
            "to": (number + 1) / _BINS,
            "forecasts": len(rows),
            "forecast": float(rows["probability"].mean()),
            "observed": float(rows["came"].mean()),
        }
        for number, rows in outcomes.groupby(tenth)
    ]


def warning_scores(outcomes: pd.DataFrame) -> dict[str, float]:
    """Of the forecasts that called for a warning. Rows also have `warned`, `onset`, and `time_ms` and `ramp_ms`."""
    warned, came = outcomes["warned"], outcomes["came"]
    onsets = outcomes[outcomes["onset"]]
    lead_s = ((onsets["ramp_ms"] - onsets["time_ms"]) / 1000).where(onsets["warned"])
    lead_s = lead_s.groupby([onsets["sensor"], onsets["ramp_ms"]]).max()
    return {
        "forecasts": int(warned.sum()),
        "precision": _share(came[warned]),
        "recall": _share(warned[came]),
        "onsets": len(lead_s),
        "onset_recall": _share(lead_s.notna()),
        "lead_time_s": float(lead_s.median()) if lead_s.notna().any() else math.nan,
    }


def _share(flags: pd.Series) -> float:
    return float(flags.mean()) if len(flags) else math.nan
