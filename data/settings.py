"""What a configuration holds. docs/configuration.md describes each key."""

import datetime as dt
import re
from functools import cached_property
from typing import Annotated, Literal, Self
from urllib.parse import quote

from msgspec import Meta, Struct

from ..models.calibration import Method
from ..models.station import Label, Station

DEFAULT_PORT = 8750
_MAX_FOLDER_NAME = 240
_MAX_ID_LENGTH = 128
_MAX_WINDOWS = 8
_UNITS_S = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_LONGEST_S = 100 * 365 * 86400

Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=180)]


class Duration(float):
    """Seconds, written as a number or as text such as "500ms", "10s", "5min" or "1h"."""

    @classmethod
    def parse(cls, value: object) -> Self:
        match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([a-z]*)\s*", str(value))
        seconds = round(float(match[1]) * _UNITS_S.get(match[2] or "s", 0), 3) if match else 0
        if not 0 < seconds < _LONGEST_S:
            raise ValueError(f'expected a duration above zero such as "1s", "5min" or "1h", got {value!r:.60}')
        return cls(seconds)


class _Table(Struct, forbid_unknown_fields=True, frozen=True, kw_only=True):
    pass


class ServerSettings(_Table, frozen=True, kw_only=True):
    host: Annotated[str, Meta(min_length=1)] = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = DEFAULT_PORT
    token_file: str | None = None


class AlertSettings(_Table, frozen=True, kw_only=True):
    min_ramp: Annotated[float, Meta(ge=0, le=2000)] = 100.0
    quiet: Duration = Duration(600)
    escalate: bool = True
    notify_within: Duration = Duration(600)


class CalibrationSettings(_Table, frozen=True, kw_only=True):
    method: Method = "stable"
    history_days: Annotated[int, Meta(ge=10, le=3660)] = 90
    nightly: bool = True
    at: str = "00:30"

    def __post_init__(self) -> None:
        if not re.fullmatch(r"([01]\d|2[0-3]):[0-5]\d", self.at, re.ASCII):
            raise ValueError(f'at must be a time of day such as "00:30", not {self.at!r:.60}')

    @property
    def at_ms(self) -> int:
        """After solar midnight."""
        time = dt.time.fromisoformat(self.at)
        return (time.hour * 60 + time.minute) * 60_000


class MetricsSettings(_Table, frozen=True, kw_only=True):
    max_sensors: Annotated[int, Meta(ge=0)] = 200


class AlertmanagerSettings(_Table, frozen=True, kw_only=True):
    urls: tuple[str, ...] = ()
    token_file: str | None = None
    resend: Duration = Duration(60)
    min_firing: Duration = Duration(60)

    def __post_init__(self) -> None:
        for url in self.urls:
            if not re.fullmatch(r"https?://[\w.\[\]:-]+(/[\w./~-]*)?", url, re.ASCII):
                raise ValueError('urls must be like "http://127.0.0.1:9093", with no password; see token_file')


class KafkaSettings(_Table, frozen=True, kw_only=True):
    brokers: Annotated[tuple[str, ...], Meta(min_length=1)]
    prefix: str = "rampwatch"
    partitions: Annotated[int, Meta(ge=1, le=10_000)] = 12
    replication: Annotated[int, Meta(ge=1, le=100)] | None = None
    retention: Duration = Duration(7 * 86400)
    snapshot_every: Duration = Duration(60)
    session_timeout: Duration = Duration(10)
    tls: bool = False
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    username: str | None = None
    password_file: str | None = None

    def __post_init__(self) -> None:
        if not all(re.fullmatch(r"([\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}", broker, re.ASCII) for broker in self.brokers):
            raise ValueError('brokers must each be a host and port, such as "127.0.0.1:9092"')
        if not re.fullmatch(r"[\w.-]{1,200}", self.prefix, re.ASCII):
            raise ValueError("prefix may hold only letters, digits, dots, dashes and underscores")
        if not self.tls and (self.ca_file or self.cert_file or self.key_file):
            raise ValueError("ca_file, cert_file and key_file need tls = true")
        if (self.sasl is None) != (self.username is None) or (self.password_file and not self.sasl):
            raise ValueError("sasl and username go together, and password_file needs both")


class Sensor(_Table, frozen=True, kw_only=True):
    id: str
    latitude: Latitude | None = None
    longitude: Longitude | None = None

    def __post_init__(self) -> None:
        _check_id(self.id)
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")


class Site(_Table, frozen=True, kw_only=True, dict=True):
    id: str
    name: str | None = None
    latitude: Latitude
    longitude: Longitude
    altitude: Annotated[float, Meta(ge=-500, le=9000)] = 0.0
    step: Duration
    label: Label = "instant"
    windows: Annotated[tuple[Duration, ...], Meta(min_length=1, max_length=_MAX_WINDOWS)] | None = None
    simulated: bool = False
    sensors: Annotated[tuple[Sensor, ...], Meta(min_length=1)]
    alerts: AlertSettings = AlertSettings()
    calibration: CalibrationSettings = CalibrationSettings()

    def __post_init__(self) -> None:
        _check_id(self.id)
        if len(quote(self.id, safe="")) > _MAX_FOLDER_NAME:
            raise ValueError("id is too long to name a folder; shorten it and put the full text in name")
        station = self.station
        try:
            for window_s in self.windows_s:
                station.window_steps(window_s)
        except ValueError as error:
            raise ValueError(f"windows: {error}") from None

    @cached_property
    def station(self) -> Station:
        return Station(self.latitude, self.longitude, float(self.step), self.altitude, self.label)

    @cached_property
    def windows_s(self) -> tuple[float, ...]:
        return tuple(sorted(set(map(float, self.windows)))) if self.windows else self.station.default_windows_s

    @cached_property
    def sensor_ids(self) -> tuple[str, ...]:
        return tuple(sensor.id for sensor in self.sensors)


class Settings(_Table, frozen=True, kw_only=True):
    data_dir: Annotated[str, Meta(min_length=1, pattern="^[^\0]*$")] = "rampwatch-data"
    server: ServerSettings = ServerSettings()
    alerts: AlertSettings = AlertSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    metrics: MetricsSettings = MetricsSettings()
    alertmanager: AlertmanagerSettings = AlertmanagerSettings()
    kafka: KafkaSettings | None = None
    sites: Annotated[tuple[Site, ...], Meta(min_length=1)]


def _check_id(name: str) -> None:
    if not 0 < len(name) <= _MAX_ID_LENGTH or name != name.strip() or not name.isprintable():
        raise ValueError(
            f"id must be 1 to {_MAX_ID_LENGTH} printable characters with no space at either end, not {name!r:.60}"
        )
