"""Planning results as short tables, for the terminal and the reports alike."""

from collections.abc import Iterator, Sequence

from ..report.numbers import Grid, duration, percent
from .case import Run
from .ramps import MEASURES, Row

_TITLES = ["ΔP mean, %", "ΔP max, %", "RR mean, %/min", "RR max, %/min"]
_SERIES = {
    "plant": "true plant",
    "moving_mean": "moving mean",
    "low_pass": "low-pass",
    "wvm": "WVM",
    "sensor": "sensor alone",
}


def figure(row: Row, key: str) -> str:
    return f"{row[key]:.2f}" + (f" ± {row[f'{key}_high'] - row[key]:.2f}" if f"{key}_high" in row else "")


def describe_run(run: Run, facts: Row) -> str:
    case, seeds = run.case, len(facts["seeds"])
    light = (
        f"{case.irradiance:,.0f} W/m²"
        if case.start is None
        else f"the sun of {case.start:%Y-%m-%d %H:%M %Z} at {case.latitude}, {case.longitude}"
    )
    return (
        f"A simulated plant of {facts['rating_mw']:,.4g} MW on {facts['area_ha']:,.4g} ha, for "
        f"{duration(case.duration)} under {light}; "
        f"coverage {facts['coverage']:.0%}, intensity {facts['intensity']:.0%}, wind {case.wind:g} m/s from "
        f"{case.wind_from:g}°; "
        + (f"means of {seeds} seeds ± their 95% interval" if seeds > 1 else f"seed {case.seed}")
    )


def ramp_headlines(facts: Row) -> Iterator[tuple[str, str]]:
    whats = "% mean change in 20 s", "% largest change in 20 s", "%/min mean ramp rate", "%/min largest ramp rate"
    return ((figure(facts, key), what) for key, what in zip(MEASURES, whats, strict=True))


def measured(first: str, labels: Sequence[str], rows: Sequence[Row]) -> Grid:
    return [first, *_TITLES], [
        [label, *(figure(row, key) for key in MEASURES)] for label, row in zip(labels, rows, strict=True)
    ]


def simulation_tables(facts: Row) -> Iterator[tuple[str, Grid]]:
    yield (
        "By timescale",
        measured("timescale", [duration(row["timescale_s"]) for row in facts["timescales"]], facts["timescales"]),
    )
    if rows := facts["estimates"]:
        titles, cells = measured("", [_SERIES[row["series"]] for row in rows], rows)
        errors = [
            [*line, figure(row, "rms_error"), figure(row, "max_error")] for line, row in zip(cells, rows, strict=True)
        ]
        yield "Estimates from one sensor at the centre", ([*titles, "RMS error, %", "max error, %"], errors)
    if rows := facts.get("sweep"):
        flag = next(iter(rows[0]))
        yield f"By {flag}", measured(flag, [row[flag] for row in rows], rows)
    if fit := facts.get("fit"):
        keys = [key for key in fit["ramps"][0] if key not in ("window_s", "series")]
        cells = [
            [duration(row["window_s"]), row["series"], *(f"{row[key]:.0f}" for key in keys)] for row in fit["ramps"]
        ]
        fitted = f"coverage {fit['coverage']:.2f} and intensity {fit['intensity']:.2f}"
        title = f"Ramps in W/m² on {fit['date']}, with {fitted} fitted"
        yield title, (["window", "", *keys], cells)


def paper_table(rows: Sequence[Row]) -> Grid:
    cells = [
        [
            row["table"],
            f"{row['setting']} {row['value']}",
            *(f"{row[key]:.2f} ({row[f'{key}_published']:.2f})" for key in MEASURES),
        ]
        for row in rows
    ]
    return ["table", "case", *_TITLES], cells


def paper_verdict(rows: Sequence[Row]) -> str:
    ratios = {
        end: [row[key] / row[f"{key}_published"] for row in rows for key in MEASURES if key.endswith(end)]
        for end in ("mean", "max")
    }
    means, maxima = (f"{min(each):.2f} to {max(each):.2f}" for each in ratios.values())
    return f"Published values are in brackets. Our means are {means} times those, and our maxima {maxima} times."


def sized(megawatts: float, unit: str = "W") -> str:
    return f"{megawatts:,.3g} M{unit}" if megawatts >= 1 or not megawatts else f"{megawatts * 1000:,.3g} k{unit}"


def storage_headlines(facts: Row) -> Iterator[tuple[str, str]]:
    estimate = " (an estimate)" * facts["estimate"]
    yield (
        percent(facts["violation_share"]),
        f"of the time breaks {facts['limit_percent_min']:.3g}%/min with no battery{estimate}",
    )
    yield sized(facts["power_mw"]), f"of battery power reaches {facts['target']:.2%} compliance{estimate}"
    yield sized(facts["energy_mwh"], "Wh"), f"of usable energy goes with it{estimate}"
    # Half the time that the limit allows for the plant's whole rating.
    near = min(facts["wavelet_buffer"], key=lambda row: abs(row["persistence_s"] - 3000 / facts["limit_percent_min"]))
    yield (
        sized(near["energy_mwh"], "Wh"),
        f"is the wavelet buffer for a typical fluctuation of {duration(near['persistence_s'])}{estimate}",
    )


def storage_check(facts: Row) -> str:
    if not facts["power_mw"]:
        return (
            f"Over {facts['hours']:,.1f} h the plant complies {facts['compliance']:.2%} of the time, so it needs no "
            "battery."
        )
    return (
        f"Run through the same {facts['hours']:,.1f} h, this battery complies {facts['compliance']:.3%} of the time, "
        "and one 10% "
        f"smaller {facts['compliance_if_smaller']:.3%}. It costs {percent(facts['energy_lost_share'])} of the energy."
    )


def storage_curve(facts: Row) -> Grid:
    rows = [
        [f"{row['target']:.2%}", sized(row["power_mw"]), sized(row["energy_mwh"], "Wh")]
        for row in facts["by_compliance"]
    ]
    return ["compliance", "power", "usable energy"], rows


def scenario_headlines(facts: Row) -> Iterator[tuple[str, str]]:
    ours, history = facts["daily_energy"], facts["history_daily_energy"]
    yield f"{ours['mean'] / 1000:.2f} kWh/m²", f"mean daily energy; history has {history['mean'] / 1000:.2f}"
    yield f"{ours['std'] / 1000:.2f} kWh/m²", f"its standard deviation; history has {history['std'] / 1000:.2f}"
    yield f"{facts['distance']:,.0f} W/m²", f"distance from the {facts['draws']:,} draws, in the {facts['norm']}-norm"
    if holdout := facts.get("holdout"):
        (own, score), (other, rival) = sorted(
            holdout["energy_score"].items(), key=lambda pair: pair[0] != facts["method"]
        )
        yield (
            f"{score:,.0f} W/m²",
            f"energy score of {own} on {holdout['days']:,} held-out days; {other} has {rival:,.0f}, and lower is "
            "better",
        )


def scenario_tables(facts: Row) -> Iterator[tuple[str, Grid]]:
    lit = [hour for hour in range(24) if any(each["ghi"][hour] >= 0.5 for each in facts["scenarios"])]
    rows = [
        [f"{each['probability']:.3f}", f"{sum(each['ghi']) / 1000:.2f}", *(f"{each['ghi'][hour]:.0f}" for hour in lit)]
        for each in facts["scenarios"]
    ]
    yield (
        f"W/m² by the start of each hour, in UTC{facts['utc_offset_h']:+d}",
        (["probability", "kWh/m²", *(f"{hour:02}" for hour in lit)], rows),
    )
    if facts.get("fits"):
        names = ["beta", "weibull", "logistic", "arcsine"]
        rows = [[f"{row['hour']:02}", *(f"{row[name]:.0f}" for name in names), row["best"]] for row in facts["fits"]]
        yield "Fits by Akaike's criterion; the lowest is best", (["hour", *names, "best"], rows)
    if facts.get("sensitivity"):
        rows = [
            [row["setting"].replace("_", " "), row["value"], f"{row['spread']:.0f}"] for row in facts["sensitivity"]
        ]
        yield "Sensitivity", (["setting", "value", "2.5 to 97.5 percentile spread, W/m²"], rows)
