"""Writes the dashboards: `make dashboards`. Queries sum or take the maximum, since sites move between workers."""

import json
from pathlib import Path

from .panels import dashboard, graph, query, site_table, stat, style, variable, worded

FOLDER = Path(__file__).parent / "dashboards"
WATTS = "suffix: W/m²"
GHI, CLEAR_SKY = "rampwatch_ghi_watts_per_square_meter", "rampwatch_clear_sky_ghi_watts_per_square_meter"
PEAK = "rampwatch_ramp_peak_watts_per_square_meter"
CLASS_COLORS = {"moderate": "blue", "high": "orange", "severe": "red"}
ALERT_STATES = worded(("quiet", "text"), ("warning", "orange"), ("critical", "red"))
CALIBRATION_STATES = worded(("fitted", "text"), ("provisional", "orange"))
JOBS = 'job=~"rampwatch.*"'


def alert_state(selector=""):
    """0 for none, 1 for a warning and 2 for a critical alert."""
    warning, critical = (
        f'max by (site) (rampwatch_alerts_open{{severity="{severity}"{selector}}})'
        for severity in ("warning", "critical")
    )
    return f"clamp_max({warning} + 2 * {critical}, 2)"


def rate(metric, by, selector=""):
    return f"sum by ({by}) (rate(rampwatch_{metric}{selector and f'{{{selector}}}'}[$__rate_interval]))"


def fleet():
    colored = {"custom.cellOptions": {"type": "color-text"}}
    watts = {"unit": WATTS, "decimals": 0}
    columns = {
        "Alert": (alert_state(), colored | {"mappings": ALERT_STATES}),
        "GHI": (f"max by (site) ({GHI})", watts),
        "Clear sky": (f"max by (site) ({CLEAR_SKY})", watts),
        "Largest ramp, last 2 min": (f"max by (site) ({PEAK})", watts),
        "Chance of a ramp": ("max by (site) (rampwatch_ramp_probability)", {"unit": "percentunit", "decimals": 0}),
        "Events, last hour": ("sum by (site) (increase(rampwatch_ramp_events_total[1h]))", {"decimals": 0}),
        "Newest reading": (
            "1000 * max by (site) (rampwatch_last_reading_timestamp_seconds)",
            {"unit": "dateTimeFromNow"},
        ),
        "Calibration": (
            "max by (site) (rampwatch_calibration_provisional)",
            colored | {"mappings": CALIBRATION_STATES},
        ),
    }
    silent = "sum(max by (site) (rampwatch_sensors) - max by (site) (rampwatch_sensors_reporting))"
    panels = [
        stat("Critical alerts", "Open now.", 'sum(rampwatch_alerts_open{severity="critical"})', bad_from=1),
        stat("Warnings", "Open now.", 'sum(rampwatch_alerts_open{severity="warning"})'),
        stat("Sites", "In the configuration.", "count(max by (site) (rampwatch_site_info))"),
        stat(
            "Simulated sites",
            "Their readings are not measured.",
            'sum(rampwatch_site_info{simulated="true"}) or vector(0)',
        ),
        stat("Silent sensors", "Nothing heard for two minutes or three steps.", silent, bad_from=1),
        stat("Readings a second", "Accepted.", "sum(rate(rampwatch_readings_total[1m]))"),
        site_table("Sites", "Alerting sites come first. Click one for its dashboard.", columns, sort_by="Alert"),
        graph(
            "Largest ramps",
            "The ten sites with the largest at each moment.",
            query(f"topk(10, max by (site) ({PEAK}))", "{{site}}"),
            unit=WATTS,
        ),
        graph(
            "Ramp events a minute",
            "Across the fleet.",
            query(f"60 * {rate('ramp_events_total', 'class')}", "{{class}}"),
            bars=True,
            styles=[style(name, color) for name, color in CLASS_COLORS.items()],
        ),
    ]
    return dashboard("fleet", "Fleet overview", panels)


def site():
    here = 'site="$site"'
    window = f'{here}, window_seconds="$window"'
    top_class = f"topk(1, max by (class) (rampwatch_sky_class_sensors{{{here}}}))"
    panels = [
        stat("Site", "Its name.", f"max by (name) (rampwatch_site_info{{{here}}})", "{{name}}", width=6),
        stat("Alert", "Open now.", alert_state(f", {here}"), mappings=ALERT_STATES),
        stat("GHI", "Mean of the reporting sensors.", f"max({GHI}{{{here}}})", unit=WATTS),
        stat("Last day's sky", "The class of most sensors on the last finished day.", top_class, "{{class}}", width=6),
        stat(
            "Calibration",
            "Provisional means fixed thresholds.",
            f"max(rampwatch_calibration_provisional{{{here}}})",
            mappings=CALIBRATION_STATES,
        ),
        graph(
            "GHI against clear sky",
            "Sampled at each scrape, so brief dips can be missed here. The ramp panels miss none.",
            query(f"max({GHI}{{{here}}})", "GHI"),
            query(f"max({CLEAR_SKY}{{{here}}})", "clear sky"),
            unit=WATTS,
            width=24,
            styles=[style("GHI", "yellow"), style("clear sky", "gray", dashed=True)],
        ),
        graph(
            "Z against its boundaries, over $window s",
            "The largest Z score of the last one to two minutes, and where each class begins.",
            query(f"max(max_over_time(rampwatch_ramp_peak_z{{{window}}}[$__rate_interval]))", "peak Z"),
            query(f"max by (class) (rampwatch_class_boundary_z{{{window}}})", "{{class}}"),
            minimum=None,
            styles=[
                style("peak Z", "text"),
                *(style(name, color, dashed=True) for name, color in CLASS_COLORS.items()),
            ],
        ),
        graph(
            "Ramps a minute by class, over $window s",
            "At all of the site's sensors. Low ramps are left out, because they would dwarf the rest.",
            query("60 * " + rate("ramps_total", "class", f'{window}, class!="low"'), "{{class}}"),
            bars=True,
            styles=[style(name, color) for name, color in CLASS_COLORS.items()],
        ),
        graph(
            "Chance of a ramp, and its skill",
            "The highest among the sensors, for the next minute. Warnings need a skill of 0.05. Empty while it is off.",
            query(f"max(rampwatch_ramp_probability{{{here}}})", "chance"),
            query(f"max(rampwatch_forecast_skill{{{here}}})", "skill"),
            unit="percentunit",
            minimum=None,
            styles=[style("chance", "orange"), style("skill", "gray", dashed=True)],
        ),
        graph(
            "Plant ramp a minute, estimated",
            "As a share of the rating, against the grid's limit. Empty without a plant.",
            query(f"abs(max(rampwatch_plant_ramp_ratio{{{here}}}))", "ramp"),
            query(f"max(rampwatch_plant_ramp_limit_ratio{{{here}}})", "limit"),
            unit="percentunit",
            styles=[style("ramp", "blue"), style("limit", "red", dashed=True)],
        ),
        stat("Plant power", "Estimated.", f"max(rampwatch_plant_power_watts{{{here}}})", unit="watt", width=6),
        stat(
            "Cloud speed",
            "Empty under a uniform sky.",
            f"max(rampwatch_cloud_speed_meters_per_second{{{here}}})",
            unit="velocityms",
            width=6,
        ),
        stat(
            "Clouds come from", "East of north.", f"max(rampwatch_cloud_from_degrees{{{here}}})", unit="degree", width=6
        ),
        stat(
            "Drifting sensors",
            "Against their neighbours.",
            f"max(rampwatch_drifting_sensors{{{here}}})",
            width=6,
            bad_from=1,
        ),
        graph(
            "Wavelet energy by persistence",
            "Recent cf_p: the variance of the clearness index in fluctuations of each length. Blank at night.",
            query(f"max by (persistence_seconds) (rampwatch_wavelet_power{{{here}}})", "{{persistence_seconds}} s"),
            bars=True,
        ),
        graph(
            "Sky class of the last finished day",
            "Sensors in each class. It changes at sunset, so choose a range of days.",
            query(f"max by (class) (rampwatch_sky_class_sensors{{{here}}}) > 0", "{{class}}"),
            bars=True,
            width=6,
        ),
        graph(
            "Indices of the last finished day",
            "Means over the sensors.",
            *(query(f"max(rampwatch_day_{name.lower()}{{{here}}})", name) for name in ("Kt", "DCI", "nDARR")),
            width=6,
        ),
    ]
    variables = [
        variable("site", "Site", "site", "rampwatch_site_info"),
        variable("window", "Window (s)", "window_seconds", f"rampwatch_class_boundary_z{{{here}}}"),
    ]
    return dashboard("site", "Site", panels, variables)


def health():
    def latency(share):
        return query(
            f"histogram_quantile({share}, {rate('ingest_duration_seconds_bucket', 'le')})", f"{share:.0%} within"
        )

    oldest = "max(time() - rampwatch_calibration_last_success_timestamp_seconds)"
    behind = "time() - rampwatch_kafka_caught_up_timestamp_seconds"
    panels = [
        stat("Processes up", "The service and its workers.", f"sum(up{{{JOBS}}})"),
        stat("Processes down", "They do not answer Prometheus.", f"sum(1 - up{{{JOBS}}})", bad_from=1),
        stat(
            "Store",
            "The data directory.",
            "min(rampwatch_store_writable)",
            mappings=worded(("unwritable", "red"), ("writable", "text")),
        ),
        stat("Undelivered alerts", "Waiting in the outbox.", "sum(rampwatch_outbox_pending) or vector(0)", bad_from=1),
        stat("Oldest good nightly run", "Among the sites.", oldest, unit="s", bad_from=2 * 86400),
        stat(
            "Failed calibrations",
            "Sites whose last run failed or kept an older fit.",
            "sum(rampwatch_calibration_failed)",
            bad_from=1,
        ),
        graph(
            "Accepted readings a second",
            "By what became of them.",
            query(rate("readings_total", "outcome"), "{{outcome}}"),
            width=8,
        ),
        graph(
            "Refused readings a second",
            "By reason.",
            query(rate("rejected_readings_total", "reason"), "{{reason}}"),
            width=8,
        ),
        graph(
            "Refused requests a second",
            "By reason.",
            query(rate("refused_requests_total", "reason"), "{{reason}}"),
            width=8,
        ),
        graph(
            "Time to acknowledge",
            "From a body's arrival until it is durable.",
            latency(0.5),
            latency(0.99),
            unit="s",
            width=8,
        ),
        graph(
            "CPU",
            "In cores.",
            query(f"rate(process_cpu_seconds_total{{{JOBS}}}[$__rate_interval])", "{{instance}}"),
            width=8,
        ),
        graph(
            "Memory",
            "Resident.",
            query(f"process_resident_memory_bytes{{{JOBS}}}", "{{instance}}"),
            unit="bytes",
            width=8,
        ),
        graph(
            "Kafka: time behind",
            "Up to 2 s is usual. Empty without Kafka.",
            query(behind, "{{instance}}"),
            unit="s",
            width=8,
        ),
        graph(
            "Kafka: messages behind",
            "Empty without Kafka.",
            query("sum by (instance) (rampwatch_kafka_lag_messages)", "{{instance}}"),
            width=8,
        ),
        graph(
            "Kafka: partitions",
            "Owned by each worker. Empty without Kafka.",
            query("rampwatch_kafka_partitions", "{{instance}}"),
            bars=True,
            width=8,
        ),
    ]
    return dashboard("health", "Service health", panels, since="now-6h")


def files():
    built = {"fleet": fleet(), "site": site(), "health": health()}
    return {
        FOLDER / f"{name}.json": json.dumps(each, indent=2, ensure_ascii=False) + "\n" for name, each in built.items()
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
