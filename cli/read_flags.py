"""The flags that every command which reads a file shares."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from ..data.errors import UserError, quoted
from ..data.files.options import DateOrder, DecimalMark, ReadOptions


def _read_options(
    tz: Annotated[str | None, Option(help="The zone of times that have none: Europe/Rome, UTC-7.")] = None,
    columns: Annotated[list[str] | None, Option("--column", help="Read this column; may be repeated.")] = None,
    unit: Annotated[str | None, Option(help="W/m2, kW/m2, Wh/m2, kWh/m2, J/m2, kJ/m2, MJ/m2 or J/cm2.")] = None,
    scale: Annotated[str | None, Option(help="Instead of a unit, W/m² for each 1 in the file: 98.5, 10/14.01.")] = None,
    sensor: Annotated[str | None, Option(help="The sensor that the file's one series of GHI is.")] = None,
    time_columns: Annotated[list[str] | None, Option("--time-column", help="Holds the time; may be repeated.")] = None,
    sensor_column: Annotated[str | None, Option(help="Holds the ids, in a table with a row for each sensor.")] = None,
    date_order: Annotated[DateOrder | None, Option(help="For dates such as 03/04/2024.")] = None,
    decimal: Annotated[DecimalMark | None, Option(help="The decimal mark, for numbers such as 1.234.")] = None,
    encoding: Annotated[str | None, Option(help="If it is neither Unicode nor Windows-1252.")] = None,
    sheet: Annotated[str | None, Option(help="Read only this sheet of a workbook.")] = None,
) -> ReadOptions:
    if unit and scale:
        raise UserError("--unit and --scale say the same thing; give one")
    layout = time_columns or (), sensor_column, date_order, decimal, encoding, sheet
    return ReadOptions(tz, columns or (), unit, sensor, _factor(scale) if scale else None, *layout)


def _factor(text: str) -> float:
    numerator, slash, denominator = text.partition("/")
    try:
        factor = float(numerator) / (float(denominator) if slash else 1)
    except (ValueError, ZeroDivisionError):
        factor = 0
    if not 0 < abs(factor) < 1e15:
        raise UserError(f"--scale {quoted(text)} is not a number other than zero, such as 98.5 or 10/14.01")
    return factor


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command's `options` parameter to Typer as those flags."""
    flags = inspect.signature(_read_options).parameters
    own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "options"]

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        options = _read_options(**{name: given.pop(name) for name in flags})
        command(options=options, **given)

    parameters = [*own, *flags.values()]
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags
