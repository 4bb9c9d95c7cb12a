"""Simulated cloudless days, and a mast's shadow on them."""

import numpy as np
import pandas as pd

from rampwatch.models import Series, Station

MINUTES = Station(38, 0, step_s=60)


def clear_days(days, station=MINUTES, seed=0):
    """From 10 June 2024, with a little noise, for the sensor `a`."""
    time = pd.date_range(
        "2024-06-10", periods=round(days * 86_400 / station.step_s), freq=f"{station.step_s}s", tz="UTC"
    )
    clear_sky = Series(station, time, np.full(len(time), np.nan)).clear_sky
    return pd.DataFrame({"a": (clear_sky * np.random.default_rng(seed).normal(1, 0.002, len(time))).round(1)}, time)


def shade(frame, light=0.15, minutes=5, drift_min=0):
    """With that share of the light from 11:00 on the first day, and `drift_min` later on each one after."""
    elapsed_min = (frame.index - frame.index[0]) / pd.Timedelta(minutes=1)
    since_min = elapsed_min % 1440 - 660 - drift_min * (elapsed_min // 1440)
    return frame.mul(np.where((since_min >= 0) & (since_min < minutes), light, 1), axis=0)
