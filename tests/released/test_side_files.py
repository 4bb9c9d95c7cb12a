"""Files that a release has left outside the data directory."""

import json
import os
import shutil

import pandas as pd
import pytest

from tests.support.follow_state import LOGGER, REST, SITE, STATE, following
from tests.support.paths import ROOT
from tests.support.processes import eventually, parse_metrics, write_config

RECORDS = {path.parents[1].name: path.parent for path in sorted(ROOT.glob(f"tests/released/*/follow/{STATE}"))}


def test_the_first_release_is_among_them():
    assert "format1" in RECORDS


@pytest.mark.parametrize("record", RECORDS.values(), ids=RECORDS)
def test_a_follower_goes_on_where_a_released_one_stopped(record, tmp_path, services):
    folder = write_config(shutil.copytree(record, tmp_path / "follow"), SITE)
    with (folder / LOGGER).open("ab") as file:
        file.write((folder / REST).read_bytes())
    # Whatever this machine's clock says, the logger wrote after the follower had stopped.
    written_ns = json.loads((folder / STATE).read_bytes())["bookmark"]["modified_ns"] + 60 * 10**9
    os.utime(folder / LOGGER, ns=(written_ns, written_ns))
    rows = pd.read_csv(folder / LOGGER, index_col="time", parse_dates=True, date_format="%d/%m/%Y %H:%M:%S")
    unsent = {(f"{time:%FT%TZ}", sensor): ghi for (time, sensor), ghi in rows["2024-04-01":].stack().items()}

    # The service is new, so it would keep any reading that came again.
    service = services.start(folder)
    with following(folder, service) as follower:
        eventually(lambda: len(service.items("readings", site="plant")) >= len(unsent) or follower.poll() is not None)
    assert follower.returncode == 0
    assert {(r["time"], r["sensor"]): r["ghi"] for r in service.items("readings", site="plant")} == unsent
    counts = parse_metrics(service.http.get("/metrics"))
    assert sum(count for (name, *_), count in counts.items() if name == "rampwatch_readings_total") == len(unsent)
