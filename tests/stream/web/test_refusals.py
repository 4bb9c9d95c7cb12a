"""Refusals in a real service: the route, the log, and the alert with its notification."""

import time

import pytest

from rampwatch.models import Station
from tests.support.inputs import NOON_S, equator_toml
from tests.support.processes import eventually, write_config
from tests.support.receivers import Webhook

TOKEN = "open-sesame"


def start(services, folder):
    service = services.start(folder, env={"RAMPWATCH_TOKEN": TOKEN})
    service.http.headers["Authorization"] = f"Bearer {TOKEN}"
    return service


@pytest.mark.slow
def test_every_kind_of_refusal_is_listed_and_logged_without_secrets(tmp_path, services):
    service = start(services, write_config(tmp_path, equator_toml()))
    post = service.http.post
    rows = [("a", "701.5"), ("a", 9000), ("a", 9001), ("b", "err"), ("nobody", 1)]
    post("/v1/readings", json=[{"sensor": s, "time": (NOON_S + n) * 1000, "ghi": g} for n, (s, g) in enumerate(rows)])
    post("/v1/readings?key=swordfish", content=b"[]", headers={"Authorization": "Bearer swordfish"})
    post("/v1/readings", content=b"[]", headers={"Content-Encoding": "gzip"})
    post(f"/{TOKEN}/readings", content=b"[]")
    service.http.get("/nowhere")
    daily = [{"sensor": "b", "time": NOON_S - day * 86_400, "ghi": 1} for day in range(25_500)]
    assert post("/v1/readings", json=daily).status_code == 413

    refusals = service.items("refusals")
    assert [(each["site"], each["sensor"], each["reason"], each["count"]) for each in refusals] == [
        *((None, None, reason, 1) for reason in ("encoded", "not_found", "too_large", "unauthorized")),
        (None, "nobody", "unknown_sensor", 1),
        ("plant", "a", "too_high", 2),
        ("plant", "b", "malformed", 1),
    ]
    assert [each["ghi"] for each in service.items("readings", site="plant")] == [701.5]
    assert all(each["example"] in service.log for each in refusals)
    assert [secret for secret in (TOKEN, "swordfish") if secret in f"{refusals} {service.log}"] == []
    assert service.items("refusals", limit=2, order="desc") == refusals[::-1]
    assert service.items("refusals", site="plant", reason="malformed") == refusals[-1:]
    assert service.items("refusals", to=NOON_S) == []

    statuses = [post("/v1/readings", json=daily[n : n + 1500]).status_code for n in (0, 1500)]
    assert statuses == [200, 429]


@pytest.mark.slow
def test_a_silent_alert_tells_why_once_through_a_restart(tmp_path, services):
    noon_now = Station(0, (12 - time.time() / 3600 % 24) * 15, 1)
    with Webhook() as webhook:
        site = equator_toml(["a"], noon_now, extra='health.silent_after = "5s"')
        write_config(tmp_path, site, f'[[receivers]]\nname = "hook"\ntype = "webhook"\nurl = "{webhook.url}"')
        service = start(services, tmp_path)

        def notified():
            service.http.post("/v1/readings", json={"sensor": "a", "time": time.time(), "ghi": "949,1"})
            return webhook.bodies

        assert "a as malformed (ghi must be a number" in str(eventually(notified))
        (alert,) = service.items("alerts")
        assert "949,1" in alert["message"]
        service.end()
        service = start(services, tmp_path)
        assert service.items("alerts") == [alert]
        service.http.post("/v1/readings", json={"sensor": "a", "time": time.time(), "ghi": "949.1"})
        eventually(lambda: webhook.bodies[-1]["change"] == "resolved")
    assert [body["change"] for body in webhook.bodies] == ["opened", "resolved"]
    assert "949,1" in str(webhook.bodies[-1])
