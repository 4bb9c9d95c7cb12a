"""The examples in docstrings run, and the public interface is documented."""

import dataclasses
import doctest
import importlib
import inspect
import pkgutil
import re
import typing

import pytest

from rampwatch import models

MODULES = [models.__name__, *(found.name for found in pkgutil.walk_packages(models.__path__, f"{models.__name__}."))]


def classes_in(annotation):
    """The classes of rampwatch that a type annotation mentions."""
    if inspect.isclass(annotation) and annotation.__module__.startswith(models.__name__):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from classes_in(argument)


def public_objects():
    """What `__all__` names, the public members of its classes, and the classes that those hold or return."""
    found, waiting = {}, [getattr(models, name) for name in models.__all__]
    while waiting:
        item = waiting.pop()
        if not callable(item) or item.__qualname__ in found or (item.__doc__ or "").endswith("Internal."):
            continue
        found[item.__qualname__] = item
        for annotation in typing.get_type_hints(item).values():
            waiting.extend(classes_in(annotation))
        if inspect.isclass(item):
            members = [getattr(item, name) for name in vars(item) if not name.startswith("_")]
            waiting.extend(member.fget if isinstance(member, property) else member for member in members)
    return found


PUBLIC = public_objects()


def entries(item, heading):
    """The names that one section of a Google-style docstring describes."""
    section = re.search(rf"^{heading}:\n((?: +.+\n?)+)", inspect.getdoc(item) or "", re.MULTILINE)
    return re.findall(r"^    (\w+): \S", section[1], re.MULTILINE) if section else []


@pytest.mark.parametrize("module", MODULES)
def test_the_examples_give_what_they_show(module):
    runner, report = doctest.DocTestRunner(verbose=False), []
    for docstring in doctest.DocTestFinder().find(importlib.import_module(module)):
        if docstring.name.removeprefix(f"{module}.") in PUBLIC:
            # A user pastes these into a fresh interpreter, so they must import what they use.
            docstring.globs = {}
        runner.run(docstring, out=report.append)
    assert not runner.failures, "".join(report)


def test_the_walks_reach_subpackages_members_and_returned_classes():
    assert "rampwatch.models.ramps.ibedi" in MODULES
    assert {"sky_class", "Series.ramps", "Station.step_ms", "DarrRange.fit", "Reduction"} <= set(PUBLIC)


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_everything_public_has_an_example(name):
    assert doctest.DocTestParser().get_examples(PUBLIC[name].__doc__ or "")


@pytest.mark.parametrize("name", sorted(set(PUBLIC) - {"DegenerateFitError"}))
def test_everything_public_documents_its_parameters_in_order(name):
    item = PUBLIC[name]
    parameters = [parameter for parameter in inspect.signature(item).parameters if parameter != "self"]
    assert entries(item, "Attributes" if dataclasses.is_dataclass(item) else "Args") == parameters
