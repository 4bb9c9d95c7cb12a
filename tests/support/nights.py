"""Replaying a measured set's nightly fits through the store."""

import datetime as dt

import numpy as np

from rampwatch.batch.importing import import_readings
from rampwatch.batch.nightly.run import Request, run_nightly
from rampwatch.cli.configuration import parse_config
from rampwatch.data import clock
from rampwatch.data.store import Store

from .inputs import readings_of


def replay_nights(folder, dataset, history_days, method):
    config = parse_config(f"[calibration]\nhistory_days = {history_days}\n{dataset.site_toml()}", folder / "x.toml")
    with Store(config.data_dir) as store:
        import_readings(store, config.site(None), readings_of(dataset.frame()), clock.now_ms())
        return list(run_nightly(store, config.fleet.sites, clock.now_ms(), Request(first=dt.date.min, method=method)))


def jumps(calibrations, window):
    """Each night's largest relative change among the three thresholds, up and down."""
    thresholds = np.array([record.windows[window].classes.thresholds for record in calibrations])
    return np.abs(thresholds[1:] / thresholds[:-1] - 1).max(axis=(1, 2))
