"""Checking a table of the configuration against its type, with errors that name the key in plain words."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, Literal, TypeVar, get_args, get_origin

import msgspec

from .errors import quoted, suggestion
from .settings import Duration

Table = TypeVar("Table", bound=msgspec.Struct)
_TYPE_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


class SettingError(Exception):
    """The text begins with the key."""


def convert(document: Any, table: type[Table], at: str = "", other_keys: dict[type, list[str]] | None = None) -> Table:
    """`at` is the table's place in the file. `other_keys` are also allowed in those tables, but were taken out."""
    try:
        return msgspec.convert(document, table, dec_hook=lambda _, value: Duration.parse(value))
    except msgspec.ValidationError as error:
        raise SettingError(_in_plain_words(str(error), table, at, other_keys or {})) from None


def one_of(choices: Sequence[str]) -> str:
    return f"{', '.join(choices[:-1])} or {choices[-1]}" if 1 < len(choices) <= 3 else f"one of {', '.join(choices)}"


def types_within(annotation: Any) -> Iterator[Any]:
    """The annotation, and those inside it, as `Site` is inside `tuple[Site, ...] | None`."""
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from types_within(argument)


def table_within(annotation: Any) -> type[msgspec.Struct] | None:
    return next((t for t in types_within(annotation) if isinstance(t, type) and issubclass(t, msgspec.Struct)), None)


def _type_at(root: type[msgspec.Struct], location: str) -> Any:
    found: Any = root
    for name in re.findall(r"\.(\w+)", location):
        found = next(field.type for field in msgspec.structs.fields(table_within(found) or root) if field.name == name)
    return found


def _in_plain_words(error: str, root: type[msgspec.Struct], at: str, other_keys: dict[type, list[str]]) -> str:
    # A key or value in the message can hold anything, so the location is taken from its end.
    parts = re.fullmatch(r"(.*?)(?: - at `\$([\w.\[\]]*)`)?", error, re.DOTALL)
    assert parts is not None
    problem, location = parts[1], parts[2] or ""
    key = f"{at}{location}".strip(".")
    inside = f"{key}." if key else ""
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        table, name = table_within(_type_at(root, location)) or root, quoted(unknown[1])[1:-1]
        known = [*table.__struct_fields__, *other_keys.get(table, ())]
        return f"{inside}{name} is not a setting; {suggestion(name, known)}"
    if missing := re.fullmatch(r"Object missing required field `(.*)`", problem):
        return f"{inside}{missing[1]} is missing; add it"
    if choice := re.fullmatch(r"Invalid enum value (.*)", problem):
        literal = next(each for each in types_within(_type_at(root, location)) if get_origin(each) is Literal)
        return f"{key} must be {one_of(get_args(literal))}, not {choice[1]}"
    if "matching regex" in problem:
        return f"{key} cannot hold control characters"
    problem = re.sub(r"`(\w+)(?: \| null)?`", lambda match: _TYPE_WORDS.get(match[1], match[0]), problem)
    return f"{key}: {problem[0].lower()}{problem[1:]}"
