import numpy as np
import pytest

from rampwatch.batch.importing import check_step
from rampwatch.data.errors import UserError
from rampwatch.data.files.table import Table, Track
from tests.support.inputs import EQUATOR_MINUTES, NOON_S, config_of, equator_toml

TOML = equator_toml([], EQUATOR_MINUTES).replace("sensors = []", 'sensors = ["a", "b", { id = "c", on_change = true }]')
(SITE,) = config_of(TOML).fleet.sites


def table_of(**spacings_s):
    tracks = {
        sensor: Track((NOON_S + np.arange(100) * spacing_s) * 1000, np.full(100, 500.0))
        for sensor, spacing_s in spacings_s.items()
    }
    return Table(tracks, rows=100, step_s=None)


@pytest.mark.parametrize(
    ("spacing_s", "words"),
    [
        (80, 'none of its days would be complete.*step = "80s"'),
        (1, r'only 1\.7% of its readings.*step = "1s"'),
        (86_400, "use another file"),
    ],
)
def test_one_sensor_at_a_step_that_cannot_be_fitted_stops_an_import(spacing_s, words):
    check_step(SITE, table_of(a=30, b=70, c=spacing_s))
    with pytest.raises(UserError, match=f"'b' has a reading every {spacing_s} s.*{words}.*--any-step"):
        check_step(SITE, table_of(a=60, b=spacing_s))


def test_rows_with_no_value_do_not_hide_a_slow_sensor():
    table = table_of(a=60)
    table.tracks["a"].values[np.arange(100) % 5 > 0] = np.nan
    with pytest.raises(UserError, match='step = "300s"'):
        check_step(SITE, table)
