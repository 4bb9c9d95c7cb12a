import csv
import datetime as dt
import io

import numpy as np
import pandas as pd
import pvlib
import pytest
from playwright.sync_api import sync_playwright

from rampwatch.batch import dataset as sources
from rampwatch.batch.dataset import FileDataset
from rampwatch.batch.report.writing import as_csv
from rampwatch.batch.study.report import study_page
from rampwatch.batch.study.study import Request, run_study
from rampwatch.data.errors import UserError
from rampwatch.data.files.table import Table, Track
from rampwatch.models import Series, Station
from rampwatch.models.variability.spectrum import Stretch
from tests.support import measured
from tests.support.inputs import EQUATOR, EQUATOR_MINUTES, equator_toml, simulated
from tests.support.measured import BROOKHAVEN, OAHU, SEATTLE
from tests.support.processes import rampwatch, rampwatch_json, write_config
from tests.support.programs import find

NASTY = "=cmd|' /C calc'!A0<img src=x onerror=alert(1)></script>"


def study(frame, station, name="site", windows_s=None, **options):
    tracks = {column: Track(frame.index.as_unit("ms").asi8, frame[column].to_numpy(float)) for column in frame}
    source = FileDataset(name, station, Table(tracks, len(frame), station.step_s))
    asked = {"method": "stable", "windows_s": windows_s or source.windows_s, "day": None, "plant_kw": 1000} | options
    return run_study(source, Request(**asked))


@pytest.mark.parametrize("method", ["stable", "paper"])
def test_a_study_fits_what_the_array_interface_does_however_it_is_cut_into_blocks(method, monkeypatch):
    monkeypatch.setattr(sources, "_READINGS_AT_ONCE", 5000)
    frame = simulated(EQUATOR_MINUTES, 14, ("a",))
    result, whole = study(frame, EQUATOR_MINUTES, method=method), Series(EQUATOR_MINUTES, frame.index, frame["a"])
    assert result.calibration == whole.calibrate(method)
    assert [day.darr for day in result.days] == [day.darr for day in whole.days()]

    level = pd.Series(result.calibration.windows[60].score(whole.ramps(60)).level, whole.time).loc[lambda s: s >= 0]
    for key in ("month", "hour"):
        expected = (level == 1).groupby(getattr(level.index, key)).mean()
        found = {row[key]: row["moderate"] for row in result.ramps.tables[f"shares_by_{key}"]}
        assert found == pytest.approx(expected.to_dict(), abs=0.004)  # The study counts sizes in whole W/m².


def test_parseval_holds_and_smoothing_keeps_each_levels_power_and_place():
    clearness = np.full(1024, 0.7) + np.random.default_rng(0).normal(0, 0.001, 1024)
    clearness[600:] -= 0.4
    stretch = Stretch(0, 5, clearness)
    indices, residual = stretch.indices()
    assert (indices.cf_p.sum(), residual) == (pytest.approx(clearness.var()), pytest.approx(0, abs=1e-12))
    power = stretch.smoothed_periodogram()
    np.testing.assert_allclose(power.mean(axis=1), indices.cf_p)
    assert np.abs(power[:7, 300:900].argmax(axis=1) + 300 - 600).max() <= 1


@measured.needed
def test_oahus_wavelets_and_moments_match_the_reference():
    result = study(OAHU.frame()[["DH3"]], OAHU.station)
    day = result.wavelets.tables["by_day"][-1]
    assert (f"{day['start']:%F %T}", day["mean_clearness"]) == ("2010-03-24 19:48:00", pytest.approx(0.648, rel=0.01))
    reference = [0.00306, 0.00543, 0.00905, 0.01335, 0.01584, 0.01555, 0.01264, 0.00746, 0.00397]
    assert day["cf_p"][:9] == pytest.approx(reference, rel=0.01)
    assert (len(day["cf_p"]), result.wavelets.facts["parseval_residual"] < 1e-12) == (12, True)
    minute = result.calibration.windows[60]
    assert [minute.up.mean, minute.up.std, minute.down.mean, minute.down.std] == pytest.approx(
        [76.51, 176.63, 87.9, 186.34], rel=0.01
    )


@measured.needed
@pytest.mark.parametrize(
    ("dataset", "window_s", "moments", "date", "indices"),
    [
        (SEATTLE, 60, [14.35, 42.10, 13.64, 40.37], "2019-04-13", [0.208, 0.290, 10.689]),
        (BROOKHAVEN, 1, [2.41, 9.29, 2.29, 9.13], "2018-09-22", [0.526, 0.730, 237.03]),
    ],
    ids=["Seattle", "Brookhaven"],
)
def test_measured_sets_match_the_reference(dataset, window_s, moments, date, indices):
    result = study(dataset.frame(), dataset.station, windows_s=[window_s])
    classes, (day,) = result.calibration.windows[window_s], [day for day in result.days if str(day.date) == date]
    assert [classes.up.mean, classes.up.std, classes.down.mean, classes.down.std] == pytest.approx(moments, rel=0.01)
    assert [day.kt, day.dci, day.darr] == pytest.approx(indices, rel=0.01)


def test_what_the_data_cannot_support_says_why_and_the_rest_runs():
    hourly = Station(0, 0, 3600, label="start")
    result = study(simulated(EQUATOR_MINUTES, 48, ("a",)).resample("h").mean(), hourly)
    assert ("wavelets" in result.wavelets.skipped, list(result.sky.skipped)) == (True, ["resolutions"])
    assert 0 <= result.sky.facts["chi_square"]["p_value"] <= 1
    assert sum(row["days"] for row in result.sky.tables["k_means"]) == 48

    minutes = simulated(EQUATOR, sensors=("a",)).loc["2024-03-20 12:00":"2024-03-20 12:05"]
    for scrap in (minutes, minutes * 0 + 500, minutes[:1]):
        result = study(scrap, EQUATOR)
        assert (result.calibration.provisional, result.days[0].sky_class) == (True, "incomplete")
        assert "No day is both complete and sound" in study_page(result)
    with pytest.raises(UserError, match="no believable reading with the sun up"):
        study(minutes, Station(0, 180, 1))


def test_a_wrong_zone_is_pointed_out():
    result = study(simulated(EQUATOR_MINUTES, 3, ("a",)).shift(freq="2h"), EQUATOR_MINUTES)
    assert "3 of 3 days show light that does not line up with the sun (check --tz" in result.warnings[0]


@pytest.mark.parametrize("given", [{}, {"tilt": 30, "azimuth": 210}])
def test_pv_power_gets_the_classes_of_its_sky(given):
    station = Station(40, 0, 300)
    ghi = simulated(station, 18, ("a",))["a"]
    place = pvlib.location.Location(40, 0)
    sun, sky = place.get_solarposition(ghi.index), place.get_clearsky(ghi.index, "simplified_solis")
    plane = pvlib.irradiance.get_total_irradiance(
        30, 210, sun["apparent_zenith"], sun["azimuth"], sky["dni"], sky["ghi"], sky["dhi"]
    )
    watts = (plane["poa_global"] * (ghi / sky["ghi"].clip(lower=1)).clip(0, 1.1) * 0.82 * 5 - 2).to_frame("roof")
    of_power, of_light = study(watts, station, rating_w=5000, **given), study(ghi.to_frame(), station)
    assert (of_power.array.tilt, of_power.array.azimuth, of_power.calibration) == (30, 210, None)
    assert [day.dci for day in of_power.days] == pytest.approx([day.dci for day in of_light.days], abs=0.04)
    assert np.mean([a.sky_class == b.sky_class for a, b in zip(of_power.days, of_light.days, strict=True)]) > 0.8
    assert "Not done, ibedi: it needs irradiance" in study_page(of_power)
    with pytest.raises(UserError, match="does not suit a rating of 500 kW"):
        study(watts, station, rating_w=500_000)


@pytest.mark.parametrize("text", [NASTY, "+1", "-x", "@a", "\t=1", " =1", "a;=1"])
def test_text_in_a_csv_is_no_formula_and_numbers_stay_numbers(text):
    content = as_csv([{"sensor": text, "delta": -1.5, "date": dt.date(2024, 3, 20)}])
    cells = [cell for mark in ",;\t" for row in csv.reader(io.StringIO(content), delimiter=mark) for cell in row]
    assert [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))] == ["-1.5"]


def test_from_a_file_and_from_history_to_the_same_report(tmp_path):
    frame = simulated(EQUATOR_MINUTES, 16, ("a",)).rename(columns={"a": NASTY})
    frame.to_csv(tmp_path / "site.csv")
    write_config(tmp_path, equator_toml([NASTY], EQUATOR_MINUTES))
    seen = rampwatch_json("inspect", "site.csv", cwd=tmp_path)
    assert (seen["rows"], seen["step_s"], seen["sensors"][NASTY]["max"]) == (len(frame), 60, frame[NASTY].max())
    assert "pass --lat and --lon" in rampwatch("analyze", "site.csv", cwd=tmp_path, status=2).stderr
    outputs = "--report", "site.html", "--csv", "tables"
    assert "is a severe ramp" in rampwatch("analyze", "site.csv", "--lat", 0, "--lon", 0, *outputs, cwd=tmp_path).stdout
    rampwatch("import", "site.csv", cwd=tmp_path)
    stored, days = rampwatch_json("analyze", "--site", "plant", cwd=tmp_path), pd.read_csv(tmp_path / "tables/days.csv")
    assert [day["darr"] for day in stored["days"]] == pytest.approx(days["darr"].tolist())
    assert (set(days["sensor"]), list(stored["calibration"]["windows"])) == ({f"'{NASTY}"}, ["60"])

    program, problems = find("chromium"), []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program, args=["--disable-quic"]).new_page()
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or problems.append(request.url))
        page.goto((tmp_path / "site.html").as_uri())
        charts = page.locator(".chart").count()
        page.wait_for_function(f"() => document.querySelectorAll('.chart.js-plotly-plot').length === {charts}")
        assert (charts, problems, page.locator("main img").count()) == (12, [], 0)
        assert NASTY in page.locator("main").inner_text()
