import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from rampwatch.batch.importing import import_readings
from rampwatch.batch.nightly.run import Request, run_nightly
from rampwatch.batch.planning.case import Case, run_case
from rampwatch.batch.planning.hourly import Month, hourly_means, natural_offset_h
from rampwatch.batch.planning.layout import read_layout
from rampwatch.batch.planning.paper import paper_tables
from rampwatch.batch.planning.ramps import MEASURES
from rampwatch.batch.planning.scenarios import plan_month
from rampwatch.data.errors import UserError
from rampwatch.data.files.table import Track
from rampwatch.models import Series, Station
from rampwatch.models.planning.plant import Unit
from rampwatch.models.planning.scenarios import ScenarioSettings
from tests.support import measured
from tests.support.inputs import EQUATOR_MINUTES, NOON_S, config_of, equator_toml, readings_of, simulated


@pytest.mark.slow
def test_the_papers_tables_keep_their_trends_and_sizes():
    rows = pd.DataFrame(paper_tables(Case(pixel=16), 20, lambda: None))
    for key in MEASURES:
        factor = 1.3 if key.endswith("mean") else 2
        assert (rows[key] / rows[f"{key}_published"]).between(1 / factor, factor).all()
        trends = np.sign(rows.groupby("table")[[key, f"{key}_published"]].diff().dropna())
        assert (trends[key] == trends[f"{key}_published"]).all()


def test_a_longer_run_takes_no_more_memory_for_its_clouds():
    peaks = []
    for duration in (600, 3000, 30_000):
        tracemalloc.start()
        run_case(Case(pixel=4, duration=duration, step=20))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.05 * peaks[1]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"coverage": 60}, "coverage must be from 0 to 1"),
        ({"wind": float("nan")}, "wind must be above 0"),
        ({"units": "5"}, "columns by rows"),
        ({"unit_size": -1}, "--unit-size"),
        ({"latitude": 40}, "all of --lat, --lon and --start"),
        ({"units": "100x100"}, "GiB at this --pixel"),
        ({"duration": 1e9}, "shorten --duration"),
        ({"duration": 5e6, "wind": 100}, "raise --pixel"),
    ],
)
def test_an_impossible_case_is_refused_before_any_work(settings, cause):
    with pytest.raises(UserError, match=cause):
        run_case(Case(**settings))


def layout(tmp_path, text, encoding="utf-8"):
    (tmp_path / "plant.csv").write_text(text, encoding)
    return read_layout(tmp_path / "plant.csv", 100, 1e6, None, print).units


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("id,east_m,north_m,width_m,power_kw\nSüd,0,-50.5,80,500\n007,200,0,90,750\n", "utf-8"),
        ("id,x,y,width,power_kw,remark\nSüd,0,-50.5,80,500,new\n007,200,0,90,750,\nTotal,200,0,170,1250,\n", "cp1252"),
        ("Name;X (m);Y (m);Width;Power (MW)\r\nSüd;0;-50,5;80;0,5\r\n\r\n007;200;0;90;0,75\r\n", "utf-16"),
    ],
)
def test_a_layout_is_read_as_people_save_it(tmp_path, text, encoding):
    assert layout(tmp_path, text, encoding) == (
        Unit("Süd", 0, -50.5, 80, 100, 5e5),
        Unit("007", 200, 0, 90, 100, 7.5e5),
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,east_m\na,1\n", "north_m"),
        ("id,x,y,power\na,1,2,3\n", "power_kw or power_mw"),
        ("id,x,y\na,1,2\nb,far,2\n", "line 3"),
        ("id,x,y\na,1,2\na,3,4\n", "id of its own"),
    ],
)
def test_a_bad_layout_names_the_cause(tmp_path, text, cause):
    with pytest.raises(UserError, match=cause):
        layout(tmp_path, text)


def hourly_of(station, column):
    return hourly_means(station, [{"a": Track(column.index.as_unit("ms").asi8, column.to_numpy())}])


@measured.needed
def test_turin_keeps_each_months_energy_and_beats_the_papers_method_on_later_years():
    hourly, scores = hourly_of(measured.TURIN.station, measured.TURIN.frame().iloc[:, 0]), []
    for number in range(1, 13):
        facts = plan_month(Month.of(hourly, number, 0), number, 0, ScenarioSettings(), (2022, 2023)).facts
        ours, history = facts["daily_energy"], facts["history_daily_energy"]
        assert ours["mean"] == pytest.approx(history["mean"], rel=0.03)
        assert ours["std"] == pytest.approx(history["std"], rel=0.2)
        scores.append(facts["holdout"]["energy_score"])
    year = pd.DataFrame(scores).mean()
    assert year["correlated"] < year["paper"]


def clear_year(latitude, longitude):
    station = Station(latitude, longitude, 3600, label="start")
    time = pd.date_range("2023", "2024", freq="h", tz="UTC")[:-1]
    dimmed = np.repeat(np.random.default_rng(0).uniform(0.3, 1, 365), 24)
    return hourly_of(station, pd.Series(Series(station, time, dimmed).clear_sky * dimmed, time))


def test_a_polar_night_is_one_dark_day_and_the_midnight_sun_has_no_night():
    hourly = clear_year(79, 12)
    winter, summer = (plan_month(Month.of(hourly, n, 1), n, 1, ScenarioSettings()).facts for n in (12, 6))
    assert winter["scenarios"] == [{"probability": 1, "ghi": [0] * 24}]
    assert "polar night" in winter["notes"][0]
    assert min(min(each["ghi"]) for each in summer["scenarios"]) > 0


@pytest.mark.parametrize(("longitude", "offset_h"), [(8, 0), (-120, -8), (150, 10)])
def test_a_day_is_not_cut_in_its_daylight(longitude, offset_h):
    assert natural_offset_h(clear_year(35, longitude)) == offset_h


def test_a_day_that_lacks_noon_is_left_out_with_a_note_and_too_few_are_refused():
    hourly = clear_year(35, 0)
    month = Month.of(hourly.drop(hourly.index[12 : 24 * 20 : 24]), 1, 0)
    assert month.notes == ["Days left out because an hour of daylight is missing: 20 of 31"]
    with pytest.raises(UserError, match="need 15 whole days of January, and there are 11"):
        plan_month(month, 1, 0, ScenarioSettings())


def test_the_nightly_job_refreshes_scenarios_and_the_storage_study(store, caplog):
    extra = '[sites.planning]\nscenarios = true\nstorage = true\n[sites.plant]\nrating = "2MW"'
    site = config_of(equator_toml(["a"], EQUATOR_MINUTES, "a/b", extra)).fleet.sites[0]
    now_ms = (NOON_S + 32 * 86400) * 1000
    import_readings(store, site, readings_of(simulated(EQUATOR_MINUTES, 32)[["a"]]), now_ms)
    list(run_nightly(store, [site], now_ms, Request()))

    folder = store.folder / "planning" / "site=a%2Fb"
    storage, april = (json.loads((folder / name).read_text()) for name in ("storage.json", "scenarios-04.json"))
    assert storage["estimate"]
    assert storage["compliance"] >= 0.99
    assert 0 < storage["power_mw"] < 2
    assert april["days"] == 20
    assert april["as_of"] == "2024-04-20"
    assert pd.read_csv(folder / "scenarios-04.csv")["probability"].sum() == pytest.approx(1)
