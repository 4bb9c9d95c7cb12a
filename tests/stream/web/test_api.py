"""The HTTP interface of a real service."""

import datetime as dt
import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from rampwatch.models import Station
from tests.support.inputs import EQUATOR_MINUTES, NOON_S, equator_toml, readings_of, simulated
from tests.support.paths import DOCS
from tests.support.processes import Services, eventually, parse_metrics, write_config

pytestmark = pytest.mark.xdist_group("api")
MARKUP = '<b>"x"&\\'
FRAME = simulated(EQUATOR_MINUTES, 3, coverage=0.5).mul(1.3).round(1)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    utc_hours = time.time() / 3600 % 24
    folder = write_config(
        tmp_path_factory.mktemp("api"),
        equator_toml(station=EQUATOR_MINUTES),
        equator_toml([f"{MARKUP}1"], site=MARKUP, extra="simulated = true"),
        equator_toml(["mixed"], site="mixed"),
        equator_toml([f"c{n}" for n in range(8)], site="crowd"),
        equator_toml(["live"], Station(0, (12 - utc_hours) * 15, 1), "noon now", 'alerts.quiet = "8s"'),
    )
    with Services() as services:
        service = services.start(folder)
        service.post(readings_of(FRAME))
        yield service


def reading(sensor, time, ghi):
    return {"sensor": sensor, "time": time, "ghi": ghi}


def samples(service):
    return parse_metrics(service.http.get("/metrics"))


def test_each_bad_reading_is_refused_and_counted_and_the_rest_go_in(service):
    body = [
        reading("mixed", NOON_S, 800),
        reading("nobody", NOON_S, 800),
        reading("mixed", "2024-03-20T12:00:01", 800),
        reading("mixed", time.time() + 3600, 0),
        reading("mixed", NOON_S + 2, 2600),
        reading("mixed", NOON_S + 3, -200),
        {"sensor": "mixed"},
        reading("mixed", NOON_S + 5, None),
        reading("mixed", NOON_S, 801),
        reading("mixed", NOON_S + 4, 790),
    ]
    before = samples(service)
    receipt = service.http.post("/v1/readings", json=body).raise_for_status().json()
    reasons = ["unknown_sensor", "no_zone", "future", "too_high", "too_low", "malformed"]
    assert [(error["index"], error["reason"]) for error in receipt["errors"]] == list(enumerate(reasons, 1))
    assert [receipt[key] for key in ("accepted", "rejected", "missing", "late", "duplicates")] == [4, 6, 1, 1, 1]
    assert "2600 W/m² is above the physical limit of 21" in receipt["errors"][3]["message"]
    assert [item["ghi"] for item in service.items("readings", sensor="mixed")] == [800, 790, None]
    after = samples(service)
    rejected = "rampwatch_rejected_readings_total"
    assert {key[1]: after[key] - before[key] for key in after if key[0] == rejected and after[key] != before[key]} == (
        dict.fromkeys(reasons, 1)
    )


@pytest.mark.parametrize("body", [b"", b"not json", b"\xff\xfe{\x00"])
def test_a_body_with_no_reading_in_it_is_a_bad_request(service, body):
    reply = service.http.post("/v1/readings", content=body)
    assert (reply.status_code, reply.json()["accepted"], reply.json()["reasons"]) == (400, 0, {"malformed": 1})


def test_a_live_ramp_opens_an_alert_at_once_and_time_alone_resolves_it(service):
    now_s = int(time.time())
    service.http.post("/v1/readings", json=[reading("live", now_s - 1, 900), reading("live", now_s, 300)])
    (alert,) = service.items("alerts", sensor="live")
    assert (alert["kind"], alert["severity"], alert["delta"]) == ("ramp", "critical", -600)
    (resolved,) = eventually(lambda: service.items("alerts", site="noon now", state="resolved"))
    assert dt.datetime.fromisoformat(resolved["end"]).timestamp() == now_s + 8
    assert [event["delta"] for event in service.items("events", sensor="live")] == [-600]
    eventually(lambda: "Alert resolved" in service.log)
    assert service.log.count("Alert opened") == 1


def test_senders_at_the_same_time_each_get_their_own_receipt(service):
    def send(number):
        body = [reading(f"c{number}", NOON_S + n, 9000 if n < number else 500) for n in range(50)]
        return service.http.post("/v1/readings", json=body).json()["rejected"]

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(send, [*range(8)] * 5)) == [*range(8)] * 5


@pytest.mark.parametrize("route", ["readings", "events", "alerts", "days"])
def test_small_pages_give_the_same_items_in_either_order(service, route):
    whole = service.items(route, site="plant")
    limit = len(whole) // 6 | 1
    assert len(whole) >= 6
    assert service.items(route, site="plant", limit=limit) == whole
    assert service.items(route, site="plant", limit=limit, order="desc") == whole[::-1]


def test_sites_are_paged_and_show_each_sensors_newest_figures(service):
    assert [site["id"] for site in service.items("sites", limit=2)] == [MARKUP, "crowd", "mixed", "noon now", "plant"]
    (site,) = service.items("sites", sensor="b")
    assert (site["provisional"], site["thresholds"]["60"]["down"]) == (True, [150, 370, 570])
    assert site["sensors"][1]["ghi"] == FRAME["b"].iloc[-1]


def test_filters_select_by_sensor_and_time(service):
    hour = {"from_": "2024-03-21T13:00:00+01:00", "to": NOON_S + 86400 + 3600}
    assert [item["ghi"] for item in service.items("readings", sensor="b", **hour)] == list(
        FRAME["b"]["2024-03-21 12:00Z":"2024-03-21 12:59Z"]
    )
    assert service.http.get("/v1/readings?sensor=b&from=2024-03-21T13:00:00+01:00").json()["items"][0]["time"] == (
        "2024-03-21T12:00:00Z"
    )
    date = {"from_": "2024-03-21", "to": "2024-03-21", "sensor": "a"}
    assert [day["date"] for day in service.items("days", **date)] == ["2024-03-21"]
    assert {(event["sensor"], event["start"][:10]) for event in service.items("events", **date)} == {
        ("a", "2024-03-21")
    }
    assert {event["class"] for event in service.items("events", class_="high")} == {"high"}
    assert service.items("events", site="x' OR '1'='1") == []


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/v1/readings", 400, "name a sensor"),
        ("/v1/readings?sensor=nobody", 404, "'nobody'"),
        ("/v1/events?from=yesterday", 400, "from must be"),
        ("/v1/days?to=2024-13-01", 400, "to must be"),
        ("/v1/events?from=2024-03-20T12:00:00", 400, "with a zone"),
        ("/v1/events?limit=0", 400, "limit"),
        ("/v1/alerts?cursor=é", 400, "cursor"),
        ("/v1/days?cursor=WzFd", 400, "cursor"),
        ("/nowhere", 404, "/openapi.json"),
    ],
)
def test_a_bad_query_is_told_why(service, path, status, words):
    reply = service.http.get(path)
    assert (reply.status_code, words in reply.json()["message"]) == (status, True), reply.text


@pytest.mark.parametrize("chunked", [False, True])
def test_a_body_over_16_mib_is_refused_before_it_has_all_been_sent(service, chunked):
    framing = "Transfer-Encoding: chunked" if chunked else f"Content-Length: {16 * 2**20 + 1}"
    with socket.create_connection(("127.0.0.1", service.port), timeout=60) as connection:
        connection.sendall(f"POST /v1/readings HTTP/1.1\r\nHost: localhost\r\n{framing}\r\n\r\n".encode())
        for _ in range(17 if chunked else 0):
            connection.sendall(b"100000\r\n" + b" " * 2**20 + b"\r\n")
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_a_body_of_exactly_16_mib_is_taken(service):
    assert service.http.post("/v1/readings", content=b"[]".ljust(16 * 2**20)).json()["rejected"] == 0


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://example.com"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Host": "example.com", "Origin": "http://example.com", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Host": "localhost:80", "Origin": "http://localhost:80"}, 200),
        ({"Host": "[::1]:80"}, 200),
        ({"Content-Encoding": "gzip"}, 415),
    ],
)
def test_a_page_from_another_origin_cannot_post(service, headers, status):
    assert service.http.post("/v1/readings", content=b"[]", headers=headers).status_code == status


def test_users_text_stays_text_in_metrics(service):
    rows = [reading(f"{MARKUP}1", NOON_S + n, ghi) for n, ghi in enumerate([900, 100, 100])]
    service.http.post("/v1/readings", json=rows)
    metrics = samples(service)
    assert metrics["rampwatch_sensor_ghi_watts_per_square_meter", f"{MARKUP}1", MARKUP] == 100
    assert metrics["rampwatch_ramp_peak_watts_per_square_meter", MARKUP, "1"] == 800
    assert metrics["rampwatch_ramps_total", "severe", MARKUP, "1"] == 1


def test_the_docs_name_every_route_and_metric(service):
    assert [service.http.get(probe).status_code for probe in ("/healthz", "/readyz")] == [200, 200]
    schema = service.http.get("/openapi.json")
    assert set(re.findall(r'schemas/([^"]+)"', schema.text)) <= set(schema.json()["components"]["schemas"])
    assert [path for path in schema.json()["paths"] if f"{path}`" not in (DOCS / "api.md").read_text("utf-8")] == []
    names = re.findall(r"# TYPE rampwatch_(\w+)", service.http.get("/metrics").text)
    assert len(names) > 20
    assert [name for name in names if f"`{name}`" not in (DOCS / "metrics.md").read_text("utf-8")] == []
