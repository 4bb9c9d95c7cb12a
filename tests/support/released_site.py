"""The simulated site from which a release's surface and its state in Kafka are recorded, and its fleet."""

import datetime as dt

from .inputs import EQUATOR_MINUTES, network_toml, simulated
from .processes import COMMAND, eventually, parse_metrics, rampwatch, write_config
from .programs import free_port

_FEATURES = """simulated = true
forecast = { probability = true, motion = true }
drift = { classes = true, sensors = true }
plant = { rating = "5MW" }
calibration = { nightly = false }"""
SITE = network_toml({"a": (0, 0), "b": (150, 0), "c": (0, 150)}, EQUATOR_MINUTES, extra=_FEATURES)


def cloudy_days(count):
    """From 1 March 2024."""
    return simulated(EQUATOR_MINUTES, count, ("a", "b", "c"), dt.date(2024, 3, 1), coverage=0.4).round(1)


def start_calibrated_fleet(programs, services, broker, past, *tables):
    """A service and a worker that scores with a calibration fitted on `past`."""
    folder = write_config(programs.folder, kafka_table(broker), *tables)
    past.to_csv(folder / "past.csv")
    rampwatch("import", "past.csv", cwd=folder)
    rampwatch("calibrate", cwd=folder)
    service, worker = start_fleet(programs, services)
    eventually(lambda: parse_metrics(worker.get("/metrics")).get(("rampwatch_calibration_version", "plant")) == 1)
    return service, worker


def kafka_table(broker):
    return f'[kafka]\nbrokers = ["{broker}"]\npartitions = 2\nreplication = 1\nsnapshot_every = "1h"\n'


def start_fleet(programs, services):
    service = services.start(programs.folder)
    eventually(lambda: service.http.get("/readyz").is_success)
    worker = programs.start([*COMMAND, "worker", "--port", port := free_port()], port)
    eventually(worker.ready)
    return service, worker
