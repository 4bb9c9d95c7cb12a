"""Scores for a run of ramp forecasts.

Each function takes a table with a row for each forecast, in which `came` says whether a ramp followed.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

_BINS = 10


def brier_skill(outcomes: pd.DataFrame, base_rate: pd.Series) -> pd.Series:
    """Compute each sensor's Brier skill score against always forecasting its base rate.

    Args:
        outcomes: The columns `sensor`, `probability` (from 0 to 1) and `came`.
        base_rate: The share of forecasts that a ramp usually follows, by sensor.

    Returns:
        The skill by sensor: 1 is perfect, and 0 is no better than the base rate. NaN if the base rate made no error.

    Example:
        Errors of 0.1 against the base rate's 0.5 give 1 - 0.01 / 0.25.

        >>> outcomes = pd.DataFrame({"sensor": "a", "probability": [0.9, 0.1], "came": [True, False]})
        >>> brier_skill(outcomes, base_rate=pd.Series({"a": 0.5})).round(2).to_dict()
        {'a': 0.96}
    """
    followed = outcomes["came"].astype(float)
    brier = ((outcomes["probability"] - followed) ** 2).groupby(outcomes["sensor"]).mean()
    base_brier = ((outcomes["sensor"].map(base_rate) - followed) ** 2).groupby(outcomes["sensor"]).mean()
    return 1 - brier / base_brier.where(base_brier > 0)


def reliability(outcomes: pd.DataFrame) -> list[dict[str, Any]]:
    """Compare the forecast probability with how often a ramp followed, in bins of 0.1.

    Args:
        outcomes: The columns `probability` (from 0 to 1) and `came`.

    Returns:
        For each bin that has forecasts: its edges, their number, their mean, and the share that a ramp followed.

    Example:
        >>> reliability(pd.DataFrame({"probability": [0.25] * 4, "came": [True, False, False, False]}))
        [{'from': 0.2, 'to': 0.3, 'forecasts': 4, 'forecast': 0.25, 'observed': 0.25}]
    """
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
    """Score the forecasts that called for a warning. An onset is a ramp that follows a calm spell at its sensor.

    The lead time says little without the precision, since a forecaster that always warns gets the longest.

    Args:
        outcomes: The columns `sensor`, `came`, `warned` and `onset`, and the times of the forecast and of its ramp,
            `time_ms` and `ramp_ms`, in Unix milliseconds.

    Returns:
        The number of `forecasts` that warned, their `precision` and `recall`, the number of `onsets`, the share of
        those warned of (`onset_recall`), and the median seconds from first warning to onset (`lead_time_s`).

    Example:
        Of two forecasts that warn, the second is followed by an onset 40 s later.

        >>> outcomes = pd.DataFrame({"sensor": "a", "warned": True, "came": [False, True], "onset": [False, True]})
        >>> scores = warning_scores(outcomes.assign(time_ms=[0, 60_000], ramp_ms=[0, 100_000]))
        >>> scores["precision"], scores["onset_recall"], scores["lead_time_s"]
        (0.5, 1.0, 40.0)
    """
    warned, followed = outcomes["warned"], outcomes["came"]
    onsets = outcomes[outcomes["onset"]]
    lead_s = ((onsets["ramp_ms"] - onsets["time_ms"]) / 1000).where(onsets["warned"])
    lead_s = lead_s.groupby([onsets["sensor"], onsets["ramp_ms"]]).max()
    return {
        "forecasts": int(warned.sum()),
        "precision": _share(followed[warned]),
        "recall": _share(warned[followed]),
        "onsets": len(lead_s),
        "onset_recall": _share(lead_s.notna()),
        "lead_time_s": float(lead_s.median()) if lead_s.notna().any() else math.nan,
    }


def _share(flags: pd.Series) -> float:
    return float(flags.mean()) if len(flags) else math.nan
