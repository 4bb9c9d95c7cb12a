"""The files in deploy/, and the least that must change for them to run as processes on loopback."""

import time

import yaml

from rampwatch.models import Station

from .measured import site_toml
from .paths import ROOT

DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text(encoding="utf-8"))


def alertmanager_config(webhook):
    """The shipped one, with a receiver and less waiting."""
    config = yaml.safe_load((DEPLOY / "alertmanager/alertmanager.yml").read_text(encoding="utf-8"))
    config["route"] |= {"group_wait": "1s", "group_interval": "1s"}
    config["receivers"][0]["webhook_configs"] = [{"url": webhook.url, "send_resolved": True}]
    return yaml.safe_dump(config)


def site_at_noon(site, quiet="10min"):
    """Its one sensor has the same id."""
    station = Station(0, (12 - time.time() / 3600 % 24) * 15, 1)
    return site_toml(site, station, [site], f'windows = ["1s"]\nalerts.quiet = "{quiet}"')
