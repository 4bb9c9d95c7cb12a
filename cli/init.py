"""`rampwatch init` and `rampwatch token`."""

import json
import os
import secrets
import shlex
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from string import Template

from ..data.errors import UserError
from .configuration import parse_config

_EXAMPLE_PLACE = 21.3125, -158.084


def write_config(
    path: Path, site: str, lat: float | None, lon: float | None, step: str, sensors: Sequence[str], force: bool
) -> None:
    if (lat is None) != (lon is None):
        raise UserError("--lat and --lon go together; pass both or neither")
    latitude, longitude = _EXAMPLE_PLACE if lat is None or lon is None else (lat, lon)
    template = Template(resources.files(__package__).joinpath("rampwatch.toml").read_text(encoding="utf-8"))
    text = template.substitute(
        site=_toml(site),
        place_note="# Degrees north and east. These are Oahu's: put in your own.\n" if lat is None else "",
        latitude=latitude,
        longitude=longitude,
        step=_toml(step),
        sensors=_toml(sensors),
    )
    parse_config(text, path)
    try:
        with path.open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise UserError(f"{path} exists already; pass --force to replace it") from None
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None
    first = "Put your site's position and sensors in it, then run" if lat is None else "Start the service with"
    print(f"Wrote {path}. {first}: rampwatch serve --config {shlex.quote(str(path))}")


def _toml(value: str | Sequence[str]) -> str:
    # JSON's strings and arrays are TOML's too.
    return json.dumps(value, ensure_ascii=False)


def write_token(path: Path) -> None:
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="ascii") as file:
            print(secrets.token_hex(24), file=file)
        print(f"Wrote a new token to {path}.")
    except FileExistsError:
        print(f"{path} exists, and is left as it is.")
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None
