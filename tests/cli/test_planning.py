import shutil
import subprocess
import sys

import pandas as pd
import pytest

from tests.support.inputs import EQUATOR_MINUTES, equator_toml, simulated
from tests.support.processes import rampwatch, rampwatch_json, write_config
from tests.support.reports import MARKUP, open_report


@pytest.mark.slow
def test_a_simulated_plant_gives_sensors_that_a_service_takes(tmp_path, services):
    (tmp_path / "plant.csv").write_text("id,east_m,north_m,power_mw\n=a<b>,0,0,1\nb,400,100,3\n")
    flags = ["simulate", "--layout", "plant.csv", "--duration", "20min", "--seeds", 3, "--sweep", "wind=3,12"]
    facts = rampwatch_json(*flags, "--csv", "out", "--report", "r.html", cwd=tmp_path)
    assert facts == rampwatch_json(*flags, "--compare", cwd=tmp_path)
    assert facts["dp_mean_low"] < facts["dp_mean"] < facts["dp_mean_high"]
    assert facts["sweep"][0]["dp_mean"] < facts["sweep"][1]["dp_mean"]
    errors = {row["series"]: row["rms_error"] for row in facts["estimates"]}
    assert errors["plant"] == 0 < errors["wvm"] < errors["sensor"]

    plant, units = (pd.read_csv(tmp_path / "out" / f"{name}.csv", index_col=0) for name in ("plant", "units_power_mw"))
    assert list(units) == ["'=a<b>", "b"]
    assert (units.sum(axis=1) - plant["power_mw"]).abs().max() < 1e-4
    assert plant["power_mw"].diff(20).abs().max() / 4 * 100 == pytest.approx(facts["seeds"][0]["dp_max"], abs=0.01)

    shutil.copy(tmp_path / "out" / "sensors.toml", tmp_path / "rampwatch.toml")
    service = services.start(tmp_path)
    rampwatch("replay", "out/sensors.csv", "--to", service.url, cwd=tmp_path)
    assert len(service.items("readings", sensor="at-=a<b>")) == 1201


@pytest.mark.slow
def test_a_measured_file_gives_a_fit_a_battery_and_scenarios(tmp_path):
    simulated(EQUATOR_MINUTES, 32)["a"].rename("ghi").to_csv(tmp_path / "ghi.csv")
    place = ["--lat", 0, "--lon", 0]
    fit = rampwatch_json("simulate", "--fit", "ghi.csv", "--day", "2024-03-22", *place, cwd=tmp_path)["fit"]
    assert (fit["coverage"], fit["intensity"]) == pytest.approx((0.6, 0.45), abs=0.15)

    sizing = ["storage", "ghi.csv", *place, "--plant-size", "5MW", "--limit", "0.25MW/min", "--report", "s.html"]
    sized = rampwatch_json(*sizing, cwd=tmp_path)
    assert sized["estimate"]
    assert sized["limit_percent_min"] == pytest.approx(5)
    assert sized["compliance"] >= 0.99 > sized["compliance_if_smaller"] > 1 - sized["violation_share"]
    assert "(an estimate)" in (tmp_path / "s.html").read_text()

    plan = rampwatch_json("scenarios", "ghi.csv", "--month", 4, "--csv", "out", "--report", "p.html", cwd=tmp_path)
    table = pd.read_csv(tmp_path / "out" / "scenarios.csv", index_col="scenario")
    assert table.filter(like="h").to_numpy().tolist() == [each["ghi"] for each in plan["scenarios"]]
    assert table.shape == (10, 25)
    assert len(plan["sensitivity"]) == 13
    assert len(plan["fits"]) > 10
    assert "there are 12" in rampwatch("scenarios", "ghi.csv", "--month", 3, cwd=tmp_path, status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "words", "charts"),
    [
        ("storage --plant-size 5MW --to 2024-03-21", f"An estimate from one sensor of {MARKUP},", 4),
        ("scenarios --month 4 --draws 50", f"to plan for at {MARKUP}?", 2),
    ],
    ids=["storage", "scenarios"],
)
def test_a_sites_name_stays_text_in_a_report(tmp_path, command, words, charts):
    write_config(tmp_path, equator_toml(["ghi"], EQUATOR_MINUTES, MARKUP))
    simulated(EQUATOR_MINUTES, 32)["a"].rename("ghi").to_csv(tmp_path / "ghi.csv")
    rampwatch(*command.split(), "ghi.csv", "--site", MARKUP, "--report", "r.html", cwd=tmp_path)
    report = open_report(tmp_path / "r.html")
    assert words in report.text
    assert report.charts == charts


@pytest.mark.slow
def test_the_papers_tables_say_that_their_magnitudes_are_partly_a_fit(tmp_path):
    flags = ["simulate", "--paper-tables", "--seeds", 1, "--pixel", 32, "--duration", "10min"]
    caveat = "280 m was chosen to match its results, so the magnitudes are partly a fit"
    assert caveat in rampwatch(*flags, "--report", "r.html", cwd=tmp_path).stdout
    assert caveat in (tmp_path / "r.html").read_text("utf-8")
    assert caveat in rampwatch(*flags, "--json", cwd=tmp_path).stderr


def test_a_plain_simulation_loads_no_library_for_reports_or_files(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "rampwatch.cli", "simulate", "--pixel", "32"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "numpy" in loaded
    assert loaded & {"jinja2", "plotly", "pandas", "pvlib", "pyarrow", "sklearn"} == set()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("simulate --sweep covrage=0.1", "coverage"),
        ("simulate --duration 30s", "no longer than --duration"),
        ("storage --limit 10 --seeds 1", "--limit"),
        ("scenarios x.csv --month 1 --draws 9000000", "--draws"),
    ],
)
def test_a_mistake_gets_its_cause(tmp_path, flags, cause):
    assert cause in rampwatch(*flags.split(), cwd=tmp_path, status=2).stderr
