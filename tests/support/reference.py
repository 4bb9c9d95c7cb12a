"""The methods written plainly with pandas, pvlib and PyWavelets. It shares no code with rampwatch."""

import numpy as np
import pandas as pd
import pvlib
import pywt


def sky(station, index):
    """Elevation, extraterrestrial and clear-sky irradiance, and solar date, by the full solar position algorithm."""
    middle = index + pd.Timedelta(seconds={"instant": 0, "start": 0.5, "end": -0.5}[station.label] * station.step_s)
    sun = pvlib.solarposition.get_solarposition(middle, station.latitude, station.longitude, station.altitude)
    normal = pvlib.irradiance.get_extra_radiation(middle.day_of_year.to_numpy())
    pressure = pvlib.atmosphere.alt2pres(station.altitude)
    return pd.DataFrame(
        {
            "elevation": sun.elevation,
            "top": normal * np.cos(np.radians(sun.zenith)),
            "clear": pvlib.clearsky.simplified_solis(sun.apparent_elevation, pressure=pressure, dni_extra=normal).ghi,
            "date": (middle + pd.Timedelta(hours=station.longitude / 15)).tz_localize(None).floor("D"),
        }
    ).set_axis(index)


def ramps(ghi, sun, window_s):
    daylight = ghi.where(sun.elevation > 2)
    return daylight - daylight.shift(freq=pd.Timedelta(seconds=window_s)).reindex(ghi.index)


def scored(delta, window):
    """Z and class level of each ramp, from a calibration's window as JSON."""
    up, down = ((delta.abs() - window[way]["mean"]) / window[way]["std"] for way in ("up", "down"))
    z = up.where(delta > 0, down.where(delta < 0))
    return pd.DataFrame({"delta": delta, "z": z, "level": sum(z >= boundary for boundary in window["boundaries"])})


def events(scores, step_s):
    """Start, end, delta, z and level of each run."""
    hits = scores[scores.level >= 2].rename_axis("time").reset_index()
    run = ((hits.time.diff() != pd.Timedelta(seconds=step_s)) | (np.sign(hits.delta).diff() != 0)).cumsum()
    peaks = hits.loc[hits.delta.abs().groupby(run).idxmax(), ["delta", "z", "level"]].reset_index(drop=True)
    return peaks.assign(start=hits.time.groupby(run).min().array, end=hits.time.groupby(run).max().array)


def alerts(all_scores):
    """(start, end, severity) of each episode, from the scores of all of a site's sensors and windows."""
    hits = pd.concat([s[(s.level >= 2) & (s.delta.abs() >= 100)] for s in all_scores]).sort_index()
    quiet = pd.Timedelta(minutes=10)
    episodes = hits.groupby((hits.index.to_series().diff() > quiet).cumsum().to_numpy())
    return [(e.index[0], e.index[-1] + quiet, "critical" if e.level.max() == 3 else "warning") for _, e in episodes]


def days(ghi, sun, step_s):
    valid = sun.assign(ghi=ghi, change=ramps(ghi, sun, step_s).abs())[(sun.elevation > 2) & ghi.notna()]
    sums = valid.groupby("date")[["ghi", "top", "clear", "change"]].sum()
    return pd.DataFrame({"kt": sums.ghi / sums.top, "dci": sums.ghi / sums.clear, "darr": sums.change / 1000})


def periodogram(clearness, levels):
    """Squared `pywt.swt` details of an unbroken stretch, each moved to the last sample that it spans."""
    padded = np.pad(clearness, (0, -len(clearness) % 2**levels))
    details = pywt.swt(padded, "haar", level=levels, norm=True, trim_approx=True)[:0:-1]
    columns = [pd.Series(detail**2).shift(2**level - 1) for level, detail in enumerate(details, 1)]
    return np.column_stack(columns)[: len(clearness)]
