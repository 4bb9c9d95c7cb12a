"""Passwords and tokens, from the environment or from files."""

import os
import re
from pathlib import Path

from .errors import ConfigError
from .text import decode_text

TOKEN_VARIABLE = "RAMPWATCH_TOKEN"


def read_secret(variable: str | None, file: Path | None) -> str | None:
    """A secret from that environment variable, or else from `file`."""
    if secret := _from_environment(variable):
        return secret
    try:
        return None if file is None else decode_text(file.read_bytes()).strip()
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is not text"
        remedy = f"mend that, or set {variable}" if variable else "mend that"
        raise ConfigError(f"cannot read {file}: {reason}; {remedy}") from None


def read_token(file: Path | None, variable: str | None = TOKEN_VARIABLE) -> str | None:
    token = read_secret(variable, file)
    if token is not None and not re.fullmatch(r"[!-~]+", token):
        source = variable if _from_environment(variable) else file
        raise ConfigError(f"{source} must hold one word of ASCII; `rampwatch token FILE` makes a good one")
    return token


def _from_environment(variable: str | None) -> str:
    return os.environ.get(variable, "").strip() if variable else ""
