"""Prometheus metrics, gathered at each scrape so that ingest pays nothing for them."""

import math
from collections.abc import Callable, Iterable, Sequence

_SITE, _WINDOW = ("site",), ("site", "window_seconds")
WATTS = "watts_per_square_meter"

#: Name without the prefix: labels and help. A name that ends in `_total` is a counter.
FAMILIES: dict[str, tuple[tuple[str, ...], str]] = {
    "readings_total": (("site", "outcome"), "Accepted readings."),
    "rejected_readings_total": (("site", "reason"), "Refused readings. The site is empty if it is unknown."),
    "ramps_total": ((*_WINDOW, "class"), "Scored ramps."),
    "ramp_events_total": (("site", "class"), "Published ramp events."),
    "alerts_opened_total": (("site", "kind"), "Alerts opened."),
    "alerts_open": (("site", "kind", "severity"), "Alerts open now."),
    f"ghi_{WATTS}": (_SITE, "Newest GHI, averaged over the sensors that are reporting."),
    f"clear_sky_ghi_{WATTS}": (_SITE, "Simplified Solis GHI at those readings."),
    f"sensor_ghi_{WATTS}": (("site", "sensor"), "Newest GHI, in fleets up to metrics.max_sensors."),
    "ramp_peak_z": (_WINDOW, "Largest Z score of the last one to two minutes."),
    f"ramp_peak_{WATTS}": (_WINDOW, "Largest ramp, up or down, of the last one to two minutes."),
    "class_boundary_z": ((*_WINDOW, "class"), "The Z score at which a class begins."),
    "wavelet_power": (("site", "persistence_seconds"), "Recent cf_p, averaged over the reporting sensors."),
    "ramp_probability": (_SITE, "The highest chance of a ramp among the reporting sensors."),
    "sensor_ramp_probability": (("site", "sensor"), "Each one's, in fleets up to metrics.max_sensors."),
    "forecast_skill": (_SITE, "Recent Brier skill against the base rate."),
    "forecast_trusted": (_SITE, "1 while that skill allows warnings."),
    "forecasts_scored_total": (_SITE, "Forecasts whose outcome is known."),
    "ramp_arrival_timestamp_seconds": (_SITE, "When the first ramp seen upwind should reach a sensor."),
    "cloud_speed_meters_per_second": (_SITE, "Absent while there is no answer."),
    "cloud_from_degrees": (_SITE, "Where the clouds come from, east of north."),
    "cloud_motion_quality": (_SITE, "From 0.25 to 1."),
    "plant_power_watts": (_SITE, "Estimated from the sensors."),
    "plant_ramp_ratio": (_SITE, "Its change in a minute, as a share of the rating."),
    "plant_ramp_limit_ratio": (_SITE, "The grid's limit on that."),
    "drifting_sensors": (_SITE, "Sensors that have drifted from their neighbours."),
    "sky_class_sensors": (("site", "class"), "Sensors in each sky class on the site's last summarised day."),
    "day_kt": (_SITE, "Mean clearness index on that day."),
    "day_dci": (_SITE, "Mean clear-sky index on that day."),
    "day_ndarr": (_SITE, "Mean nDARR on that day."),
    "sensors": (_SITE, "Configured sensors."),
    "sensors_reporting": (_SITE, "Sensors heard from lately."),
    "last_reading_timestamp_seconds": (_SITE, "The newest stamp."),
    "calibration_version": (_SITE, "The calibration in force; 0 if there is none."),
    "calibration_provisional": (_SITE, "1 while fixed thresholds stand in for fitted ones."),
    "calibration_pinned": (_SITE, "1 while a version is pinned."),
    "calibration_failed": (_SITE, "1 if the last nightly run failed or had to keep an older fit."),
    "calibration_last_success_timestamp_seconds": (_SITE, "When a nightly run last went well."),
    "site_info": (("site", "name", "simulated"), "Always 1."),
    "site_muted": (_SITE, "1 while the site is muted."),
    "mqtt_up": ((), "1 while the MQTT broker is connected and has granted every subscription."),
    "mqtt_messages_total": ((), "MQTT messages that have been dealt with."),
    "mqtt_stale_readings_total": ((), "Values with no time that were dropped because they had waited at the broker."),
    "store_writable": ((), "0 while readings are refused because the store cannot be written."),
    "checkpoint_failures_total": ((), "Snapshots or copies to history that failed."),
    "outbox_pending": (("receiver",), "Alerts with a change that the receiver has not had."),
    "outbox_oldest_timestamp_seconds": (("receiver",), "When the longest-waiting of those was queued."),
    "outbox_failures_total": (("receiver",), "Deliveries that failed."),
    "kafka_up": ((), "1 while the brokers answer."),
    "kafka_lag_messages": (("topic",), "Messages that this process has yet to get through."),
    "kafka_caught_up_timestamp_seconds": ((), "Everything sent before this time has been dealt with."),
    "kafka_partitions": ((), "Partitions of the readings topic that this worker owns."),
    "forwarded_readings_total": ((), "Readings that came on another site's partition and were passed on."),
}

#: A key of `FAMILIES`, the values of its labels, and a value. One that is not finite is left out.
Sample = tuple[str, tuple[str, ...], float]
Collector = Callable[[], Iterable[Sample]]


def exposition(sources: Sequence[Collector]) -> bytes:
    """Prometheus's text format. Its client library would take seconds over a fleet's 75,000 series."""
    lines = {
        name: [
            f"# HELP rampwatch_{name} {text}\n# TYPE rampwatch_{name} "
            f"{'counter' if name.endswith('_total') else 'gauge'}\n"
        ]
        for name, (_, text) in FAMILIES.items()
    }
    escaped = _Escaped().__getitem__
    for source in sources:
        for name, labels, value in source():
            if math.isfinite(value):
                lines[name].append(_FORMS[name] % (*map(escaped, labels), value))
    return b"".join("".join(own).encode() for own in lines.values())


class _Escaped(dict[str, str]):
    def __missing__(self, text: str) -> str:
        return self.setdefault(text, text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\""))


def _form(name: str, labels: Sequence[str]) -> str:
    pairs = ",".join(f'{label}="%s"' for label in labels)
    return f"rampwatch_{name}{f'{{{pairs}}}' * bool(labels)} %.15g\n"


_FORMS = {name: _form(name, labels) for name, (labels, _) in FAMILIES.items()}
