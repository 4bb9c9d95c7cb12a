import pytest

from rampwatch.models import DarrRange, sky_class

# Table 3 of Poddar and others (2024), as (nDARR, DCI) at 5, 30 and 60 minutes.
PUBLISHED = {
    "clear": [(0.069, 1.033), (0.201, 1.036), (0.307, 1.038)],
    "overcast": [(0.134, 0.176), (0.114, 0.164), (0.104, 0.160)],
    "low_intermittent": [(0.340, 0.795), (0.277, 0.758), (0.293, 0.759)],
    "high_intermittent": [(0.307, 0.556), (0.358, 0.541), (0.371, 0.505)],
    "high_variability": [(0.595, 0.770), (0.756, 0.737), (0.806, 0.645)],
}


def test_the_rules_give_all_published_labels_but_the_one_that_breaks_its_own():
    missed = [day for label, days in PUBLISHED.items() for day in days if sky_class(day[1], day[0]) != label]
    assert missed == [(0.595, 0.770)]


def test_under_80_percent_coverage_is_incomplete():
    assert [sky_class(1, 0, coverage) for coverage in (0.79, 0.8)] == ["incomplete", "clear"]


def test_ndarr_runs_from_the_stillest_day_to_the_most_variable_and_is_clipped():
    darr_range = DarrRange.fit([[2, 3], [42], [10]], step_s=60)
    assert [darr_range.scale(darr) for darr in (1, 2, 12, 42, 50)] == [0, 0, 0.25, 1, 1]


@pytest.mark.parametrize(("days", "provisional"), [(0, True), (1, True), (29, True), (30, False)])
def test_a_range_is_provisional_under_30_days(days, provisional):
    assert DarrRange.fit([[day + 1] for day in range(days)], 60).provisional == provisional


@pytest.mark.parametrize("darr", [[], [[2.3]], [[2.0], [2.1], [2.3]] * 20])
def test_a_clear_day_is_clear_even_if_the_site_has_seen_nothing_else(darr):
    assert sky_class(1.0, DarrRange.fit(darr, 60).scale(2.3)) == "clear"
