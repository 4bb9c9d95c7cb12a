import pandas as pd
import pytest

from rampwatch.models import Station
from tests.support import measured
from tests.support.inputs import equator_toml, simulated
from tests.support.processes import rampwatch, rampwatch_json, write_config


def skill_from(out, frame, threshold, steps, scored_from):
    """Each sensor's Brier skill, worked out independently from the CSV. `steps` is how many make ten seconds."""
    came = (frame.diff(steps).abs() > threshold).rolling(4 * steps).max().shift(-6 * steps)
    given = pd.read_csv(out, parse_dates=["time"]).pivot(index="time", columns="sensor", values="probability")
    came, later = came.loc[given.index], given.index >= scored_from
    return 1 - ((given - came)[later] ** 2).mean() / ((came[~later].mean() - came[later]) ** 2).mean()


@pytest.mark.slow
def test_a_backtest_scores_what_it_writes_and_stores_nothing(tmp_path):
    station = Station(0, 0, 10)
    frame = simulated(station, 3, coverage=0.2)
    frame.to_csv(write_config(tmp_path, equator_toml(station=station)) / "f.csv")
    facts = rampwatch_json("backtest", "f.csv", "--threshold", 150, "--out", "p.csv", cwd=tmp_path)
    expected = skill_from(tmp_path / "p.csv", frame, 150, 1, "2024-03-22")
    assert {name: each["brier_skill"] for name, each in facts["sensors"].items()} == pytest.approx(
        dict(expected), abs=0.005
    )
    assert facts["brier_skill"] > 0.1
    assert facts["cloud_motion"] == []
    assert sum(row["forecasts"] for row in facts["reliability"]) == facts["forecasts"]
    assert facts["warnings"]["precision"] > facts["ramp_share"]
    printed = rampwatch("backtest", "f.csv", "--threshold", 150, cwd=tmp_path).stdout
    assert f"about the same lead time, with a precision of {facts['ramp_share']:.1%}" in printed
    assert not (tmp_path / "rampwatch-data").exists()
    assert "a file that is read" in rampwatch("backtest", "f.csv", "--out", "f.csv", cwd=tmp_path, status=2).stderr


@measured.needed
@pytest.mark.slow
def test_oahu_is_forecast_with_skill_and_its_trade_wind_is_found(tmp_path):
    oahu, places = measured.OAHU, pd.read_csv(measured.FOLDER / "oahu_1s_positions.csv")
    sensors = ", ".join(f'{{ id = "{s}", latitude = {a}, longitude = {b} }}' for s, a, b in places.to_numpy())
    write_config(tmp_path, oahu.site_toml([]).replace("[]", f"[{sensors}]"))
    facts = rampwatch_json("backtest", oahu.path, "--threshold", 200, "--out", "p.csv", cwd=tmp_path)
    skill = skill_from(tmp_path / "p.csv", oahu.frame(), 200, 10, "2010-03-22 12:00Z")
    assert skill.mean() >= 0.32
    assert skill["DH8"] >= 0.42
    assert facts["gain"] > 0.05
    assert facts["brier_skill"] == pytest.approx(skill.mean(), abs=0.01)
    last_day = pd.DataFrame(facts["cloud_motion"]).query("time > '2010-03-24T12'")
    assert last_day["speed"].median() == pytest.approx(10.6, rel=0.1)
    assert last_day["from_deg"].median() == pytest.approx(73, abs=10)
