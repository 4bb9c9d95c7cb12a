import pytest

from rampwatch.data.errors import StoreError
from rampwatch.data.formats import Format, upgraded_document

THIRD = Format([lambda stored: stored["steps"].append("to 2"), lambda stored: stored["steps"].append("to 3")])


@pytest.mark.parametrize(("found", "steps"), [(1, ["to 2", "to 3"]), (2, ["to 3"]), (3, [])])
def test_each_step_from_the_stored_format_on_runs_once_and_in_order(found, steps):
    assert upgraded_document({"format": found, "steps": []}, THIRD, "it") == {"format": 3, "steps": steps}


def test_a_later_format_is_refused():
    with pytest.raises(StoreError, match=r"state\.json has format 4, newer than the 3"):
        upgraded_document({"format": 4}, THIRD, "state.json")


@pytest.mark.parametrize("document", [[], {"format": "1"}, {"format": 0}])
def test_what_has_no_format_number_is_not_upgraded(document):
    with pytest.raises(ValueError, match="format"):
        upgraded_document(document, THIRD, "it")
