"""`rampwatch import` and `rampwatch replay`."""

import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from ..batch.days import last_finished_date, refresh_days
from ..batch.importing import import_readings
from ..data import clock
from ..data.config import load_config, read_token
from ..data.errors import UserError
from ..data.files.table import ReadOptions, read_table, typical_step_s
from ..data.readings import Readings
from ..data.store import Store
from ..stream.client import Client
from ..stream.replay import replay
from .output import counted, note, print_json, progress

if TYPE_CHECKING:
    from ..stream.kafka.sender import KafkaSender

__all__ = ["ReadOptions", "import_file", "replay_file"]

_ADVICE = {
    "too_high": "above the physical limit; if many are, check the zone, the unit and the site's position",
    "too_low": "below the physical limit",
    "future": "stamped in the future",
}


def import_file(path: Path, config_path: Path, site_id: str | None, options: ReadOptions, as_json: bool) -> None:
    config, now_ms = load_config(config_path), clock.now_ms()
    site = config.site(site_id)
    readings = _read(path, site.sensor_ids, options)
    if (step_s := typical_step_s(readings)) is not None and not math.isclose(step_s, site.step, rel_tol=0.25):
        effect = "only the first in each step counts" if step_s < site.step else "its days will be incomplete"
        note(f"The file has a reading every {step_s:g} s but the site's step is {site.step:g} s, so {effect}")
    with Store(config.data_dir) as store:
        with progress("Storing") as advance:
            result = import_readings(store, site, readings, now_ms, advance)
        with progress("Summarising days") as advance:
            refresh_days(store, site, last_finished_date(site.station, now_ms), advance)
    _note_rejections(result.reasons, _ADVICE)
    if as_json:
        print_json(result)
    else:
        print(
            f"{site.id}: stored {counted(result.stored, 'reading')} on {counted(result.days, 'day')}; "
            f"{result.duplicates:,} were there already, {result.missing:,} had no value "
            f"and {result.rejected:,} were rejected."
        )
    if not result.days:
        raise UserError(f"every reading in {path} was rejected")
    note("Run `rampwatch calibrate` to fit on this history now, or leave it to the nightly job.")


def replay_file(
    path: Path,
    url: str,
    speed: float,
    config_path: Path | None,
    token_file: Path | None,
    options: ReadOptions,
    as_json: bool,
) -> None:
    if math.isnan(speed):
        raise UserError("--speed must be a number, such as 1 for real time")
    with _sender(url, config_path, token_file) as client:
        readings = _read(path, client.sensors(), options)
        with progress("Sending") as advance:
            totals = replay(client.send, readings, speed, lambda sent: advance(sent / len(readings)))
    _note_rejections(totals.reasons, {reason: f"for example, {text}" for reason, text in totals.examples.items()})
    if totals.late:
        note("Late readings, older than their sensor's newest, are stored but make no events or alerts")
    if as_json:
        print_json(totals)
    else:
        print(
            f"Sent {counted(len(readings), 'reading')}: {totals.accepted:,} accepted ({totals.missing:,} with no "
            f"value, {totals.late:,} late, {totals.duplicates:,} repeats) and {totals.rejected:,} rejected."
        )
    if not totals.accepted:
        raise UserError(f"every reading in {path} was rejected")


def _sender(url: str, config_path: Path | None, token_file: Path | None) -> "Client | KafkaSender":
    if not url.startswith("kafka:"):
        return Client(url, read_token(token_file))
    from ..stream.kafka.sender import KafkaSender

    if config_path is None:
        note("With no configuration, the workers must sort the readings by site; pass --config to spare them that")
    sender = KafkaSender(url, load_config(config_path) if config_path else None)
    note("The workers judge readings sent to Kafka, and report what they refuse on the rejects topic")
    return sender


def _read(path: Path, sensors: Collection[str] | None, options: ReadOptions) -> Readings:
    with progress(f"Reading {path.name}") as advance:
        table = read_table(path, None if sensors is None else dict.fromkeys(sensors), options, advance)
    for text in table.notes:
        note(text)
    return table.readings


def _note_rejections(counts: Mapping[str, int], details: Mapping[str, str]) -> None:
    for reason, count in counts.items():
        note(
            f"Rejected {counted(count, 'reading')} as {reason}" + (f": {details[reason]}" if reason in details else "")
        )
