import re
from typing import get_args

import pytest

from rampwatch.models.quality.faults import FaultKind
from rampwatch.stream.alerts.kinds import KINDS, kind_named, kinds_at
from rampwatch.stream.engine.detectors.loading import detector_types
from tests.support.inputs import config_of, equator_toml
from tests.support.paths import DOCS, ROOT


def test_every_fault_and_detector_has_its_row():
    assert {kind.name for kind in KINDS.values() if kind.raised_by == "engine"} == {"ramp", *get_args(FaultKind)}
    modules = {path.stem for path in (ROOT / "stream/engine/detectors").glob("*.py")} - {"__init__", "base", "loading"}
    assert {detector.kind for detector in detector_types()} == modules


@pytest.mark.parametrize("name", KINDS)
def test_the_manual_says_what_to_do_about_each_kind(name):
    assert re.search(rf"\b{name}\b", (DOCS / "alerts.md").read_text(encoding="utf-8"))


def test_a_kind_from_a_later_release_is_not_called_a_sensor_fault():
    assert kind_named("not_yet_known").alertmanager_name == "RampwatchAlert"


def test_a_site_has_the_optional_kinds_that_it_turns_on():
    plain, more = (
        set(kinds_at(config_of(equator_toml(extra=extra)).site(None)))
        for extra in ("", 'plant = { rating = "1MW" }\ndrift.sensors = true\nforecast.motion = true')
    )
    assert more - plain == {"plant_ramp", "sensor_drift"}
