"""Reading a configuration file, with errors that name the file and the key."""

import os
import re
import ssl
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import msgspec

from ..models.quality.faults import FaultKind
from . import settings as tables
from .errors import ConfigError, quoted, suggestion
from .fleet import Fleet
from .settings import AlertKind, Duration, Settings, Site
from .text import decode_text

TOKEN_VARIABLE = "RAMPWATCH_TOKEN"

_TABLES: dict[str, type[msgspec.Struct]] = {
    "": Settings,
    "server": tables.ServerSettings,
    "alerts": tables.AlertSettings,
    "health": tables.HealthSettings,
    "receivers": tables.Receiver,
    "smtp": tables.SmtpSettings,
    "mqtt": tables.MqttSettings,
    "calibration": tables.CalibrationSettings,
    "planning": tables.PlanningSettings,
    "retention": tables.RetentionSettings,
    "forecast": tables.ForecastSettings,
    "drift": tables.DriftSettings,
    "plant": tables.PlantSettings,
    "metrics": tables.MetricsSettings,
    "alertmanager": tables.AlertmanagerSettings,
    "kafka": tables.KafkaSettings,
    "sites": Site,
    "sensors": tables.Sensor,
}
# tomllib's time and memory grow with the square of a key's parts.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){100}""")
_CHOICES = {
    "label": "instant, start or end",
    "method": "stable or paper",
    "type": "webhook, slack or email",
    "security": "starttls, tls or none",
    "min_severity": "warning or critical",
    "checks": f"one of {', '.join(get_args(FaultKind))}",
    "kinds": f"one of {', '.join(get_args(AlertKind))}",
    "sasl": "PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512",
}
_TYPE_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


@dataclass(frozen=True)
class Config:
    """Settings, with the file and text that they came from."""

    path: Path
    text: str
    settings: Settings
    fleet: Fleet

    @property
    def data_dir(self) -> Path:
        return self.resolve(self.settings.data_dir)

    @property
    def per_sensor_metrics(self) -> bool:
        return len(self.fleet.sensor_ids) <= self.settings.metrics.max_sensors

    def resolve(self, path: str) -> Path:
        """A path from the configuration, where relative means relative to its file."""
        return self.path.absolute().parent / os.path.expanduser(path)  # noqa: PTH111 (Path's raises on "~x")

    def site(self, site_id: str | None) -> Site:
        """The named site, or the only one."""
        known = self.fleet.site_index
        if site_id is None and len(known) == 1:
            return self.fleet.sites[0]
        if site_id is None:
            raise ConfigError(f"{self.path} has several sites, so pass --site; {suggestion('', known)}")
        if site_id not in known:
            raise ConfigError(f"{self.path} has no site {quoted(site_id)}; {suggestion(site_id, known)}")
        return self.fleet.sites[known[site_id]]

    def token(self) -> str | None:
        return read_token(self.optional_path(self.settings.server.token_file))

    def optional_path(self, path: str | None) -> Path | None:
        return self.resolve(path) if path else None

    def tls_context(self, table: str, settings: Any, key_password: str | None = None) -> ssl.SSLContext:
        """From a table's `ca_file`, and its `cert_file` and `key_file` if it has those."""
        key = "ca_file"
        try:
            context = ssl.create_default_context(cafile=self.optional_path(settings.ca_file))
            if getattr(settings, "cert_file", None):
                key = "cert_file or key_file"
                files = self.resolve(settings.cert_file), self.optional_path(settings.key_file)
                context.load_cert_chain(*files, password=key_password or "")
        except OSError as error:
            raise ConfigError(f"{self.path}: {table}.{key} cannot be loaded: {error.strerror or error}") from None
        return context


def load_config(path: Path) -> Config:
    try:
        return parse_config(decode_text(path.read_bytes()), path)
    except FileNotFoundError:
        raise ConfigError(f"{path} does not exist; write one with `rampwatch init`, or pass --config") from None
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise ConfigError(f"{path} is not UTF-8 text; save it as UTF-8") from None


def parse_config(text: str, path: Path) -> Config:
    if _DEEP_KEY.search(text):
        raise ConfigError(f"{path} has a key of over 100 parts, and no setting has more than three")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path} is not valid TOML: {error}") from None
    try:
        settings = msgspec.convert(_spelled_out(document), Settings, dec_hook=lambda _, x: Duration.parse(x))
    except msgspec.ValidationError as error:
        raise ConfigError(f"{path}: {_in_plain_words(str(error))}") from None
    _check_unique(settings, path)
    _check_receivers(settings, path)
    _check_topics(settings, path)
    return Config(path, text, settings, Fleet(settings.sites))


def read_secret(variable: str | None, file: Path | None) -> str | None:
    """A secret from that environment variable, or else from `file`."""
    if secret := _from_environment(variable):
        return secret
    try:
        return None if file is None else decode_text(file.read_bytes()).strip()
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is not text"
        raise ConfigError(f"cannot read {file}: {reason}; mend that{f', or set {variable}' * bool(variable)}") from None


def read_token(file: Path | None, variable: str | None = TOKEN_VARIABLE) -> str | None:
    token = read_secret(variable, file)
    if token is not None and not re.fullmatch(r"[!-~]+", token):
        source = variable if _from_environment(variable) else file
        raise ConfigError(f"{source} must hold one word of ASCII; `rampwatch token FILE` makes a good one")
    return token


def _from_environment(variable: str | None) -> str:
    return os.environ.get(variable, "").strip() if variable else ""


def _spelled_out(document: dict[str, Any]) -> dict[str, Any]:
    """Expand a bare sensor id to a table, and give each site the fleet's settings that it does not override."""
    sites = document.get("sites")
    # Sites go last, so that a mistake in a shared table is reported there and not at a site that copies it.
    spelled_out = {key: value for key, value in document.items() if key != "sites"}
    for site in sites if isinstance(sites, list) else []:
        if not isinstance(site, dict):
            continue
        if isinstance(site.get("sensors"), list):
            site["sensors"] = [{"id": item} if isinstance(item, str) else item for item in site["sensors"]]
        for table in ("alerts", "health", "calibration", "forecast", "drift", "planning", "retention"):
            shared, own = document.get(table, {}), site.get(table, {})
            if isinstance(shared, dict) and isinstance(own, dict):
                site[table] = shared | own
    return spelled_out if sites is None else spelled_out | {"sites": sites}


def _in_plain_words(error: str) -> str:
    problem, _, location = error.partition(" - at `$")
    key = location.strip("`.")
    inside = f"{key}." if key else ""
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        table = _TABLES[re.sub(r"\[\d+\]", "", key).rpartition(".")[2]]
        name = quoted(unknown[1])[1:-1]
        return f"{inside}{name} is not a setting; {suggestion(name, table.__struct_fields__)}"
    if missing := re.fullmatch(r"Object missing required field `(.*)`", problem):
        return f"{inside}{missing[1]} is missing; add it"
    if choice := re.fullmatch(r"Invalid enum value (.*)", problem):
        return f"{key} must be {_CHOICES[key.rpartition('.')[2].partition('[')[0]]}, not {choice[1]}"
    if "matching regex" in problem:
        return f"{key} cannot hold control characters"
    problem = re.sub(r"`(\w+)(?: \| null)?`", lambda match: _TYPE_WORDS.get(match[1], match[0]), problem)
    return f"{key}: {problem[0].lower()}{problem[1:]}"


def _check_unique(settings: Settings, path: Path) -> None:
    sites: set[str] = set()
    sensors: dict[str, str] = {}
    for number, site in enumerate(settings.sites):
        # Site ids name folders, and some file systems ignore case.
        if site.id.casefold() in sites:
            raise ConfigError(f"{path}: sites[{number}].id: {quoted(site.id)} is used twice; rename one")
        sites.add(site.id.casefold())
        for sensor in site.sensor_ids:
            if sensor in sensors:
                raise ConfigError(
                    f"{path}: sites[{number}].sensors: {quoted(sensor)} is already at site "
                    f"{quoted(sensors[sensor])}; sensor ids must be unique across sites"
                )
            sensors[sensor] = site.id


def _check_receivers(settings: Settings, path: Path) -> None:
    sites, names = [site.id for site in settings.sites], set()
    for number, receiver in enumerate(settings.receivers):
        where = f"{path}: receivers[{number}]"
        if receiver.name in names:
            raise ConfigError(f"{where}.name: {quoted(receiver.name)} is used twice; rename one")
        names.add(receiver.name)
        for site in set(receiver.sites or ()).difference(sites):
            raise ConfigError(f"{where}.sites: there is no site {quoted(site)}; {suggestion(site, sites)}")
        if receiver.type == "email" and settings.smtp is None:
            raise ConfigError(f"{where} sends mail, so add an [smtp] table with host and sender")


def _check_topics(settings: Settings, path: Path) -> None:
    topics: set[str] = set()
    for sensor in (sensor for site in settings.sites for sensor in site.sensors if sensor.topic):
        if settings.mqtt is None:
            raise ConfigError(f"{path}: sensor {quoted(sensor.id)} has a topic, so add an [mqtt] table with host")
        if sensor.topic in topics:
            raise ConfigError(f"{path}: two sensors have the topic {quoted(sensor.topic)}; give each its own")
        topics.add(str(sensor.topic))
