"""`rampwatch serve`: the store, the engine, the nightly job and the web server, wired together."""

import errno
import logging
import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import filelock
import numpy as np
import uvicorn
from fastapi import FastAPI

from ..batch.schedule import Scheduler
from ..data import clock
from ..data.config import TOKEN_VARIABLE, Config, load_config
from ..data.errors import UserError
from ..data.fleet import Fleet
from ..data.logs import log_to_stderr
from ..data.readings import Readings
from ..data.store import Store
from ..stream.engine import Engine, Output
from ..stream.monitor import Monitor, StoreUnavailableError
from ..stream.pipeline import Pipeline
from ..stream.tally import Tally
from ..stream.web.app import create_app
from ..stream.web.guard import is_loopback
from .output import counted

_SHUTDOWN_GRACE_S = 10

log = logging.getLogger(__name__)


class PortInUseError(UserError):
    pass


@dataclass(frozen=True)
class Service:
    """A running service. `stop` is set when it should end."""

    url: str
    store: Store
    monitor: Monitor
    stop: threading.Event


def run_service(config_path: Path, host: str | None, port: int | None) -> None:
    log_to_stderr(logging.INFO, stamped=True)
    config = load_config(config_path)
    with running_service(config, config.token(), host, port) as service:
        service.monitor.listeners.append(_log_alerts)
        sites, sensors = (counted(len(config.fleet.sites), "site"), counted(len(config.fleet.sensor_ids), "sensor"))
        log.info("Watching %s at %s; data is in %s", sensors, sites, config.data_dir)
        print(f"rampwatch is ready at {service.url}", flush=True)
        service.stop.wait()
    log.info("Stopped")


@contextmanager
def running_service(config: Config, token: str | None, host: str | None, port: int | None) -> Iterator[Service]:
    server = config.settings.server
    host, port = host or server.host, server.port if port is None else port
    if token is None and not is_loopback(host):
        raise UserError(
            f"listening on {host} needs a token; set {TOKEN_VARIABLE}, or server.token_file in {config.path}"
        )
    stop, tally = threading.Event(), Tally(config.fleet)
    with ExitStack() as stack:
        store = stack.enter_context(Store(config.data_dir))
        try:
            stack.enter_context(store.lock("service").acquire(blocking=False))
        except filelock.Timeout:
            raise UserError(f"another service is using {config.data_dir}; stop it, or set another data_dir") from None
        listener = stack.enter_context(_bound_socket(host, port))
        _compile(config.fleet)
        try:
            monitor = Monitor(config.fleet, store)
        except StoreUnavailableError as error:
            raise OSError(str(error)) from None
        monitor.listeners.append(tally.count_output)

        stack.enter_context(_stopping_on_signals(stop))
        pipeline = stack.enter_context(Pipeline(monitor, tally, on_failure=stop.set))
        stack.enter_context(Scheduler(config, store))
        app = create_app(pipeline, store, tally, token, config.settings.metrics.max_sensors)
        stack.enter_context(_serving(app, listener, stop))
        yield Service(
            f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}", store, monitor, stop
        )
    if pipeline.failed:
        raise SystemExit(1)


def _log_alerts(output: Output) -> None:
    for change in output.alerts:
        if change.notify:
            log.info("Alert %s (%s): %s", change.what, change.alert.severity, change.alert.message)


def _compile(fleet: Fleet) -> None:
    """Load or compile the inner loops now, on a throwaway engine, so that the first reading does not wait."""
    engine, zero = Engine(Fleet(fleet.sites[:1])), np.zeros(1, np.int64)
    engine.process(Readings(fleet.sensor_ids, zero, zero + clock.now_ms(), np.zeros(1)))
    engine.advance(clock.now_ms())


def _bound_socket(host: str, port: int) -> socket.socket:
    """Bound but not yet listening: a clash shows at once, and clients are refused until we are ready."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    if os.name == "posix":
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
    except (OSError, TypeError) as error:
        listener.close()
        kind = PortInUseError if getattr(error, "errno", None) == errno.EADDRINUSE else UserError
        reason = getattr(error, "strerror", error)
        raise kind(f"cannot listen on {host} port {port}: {reason}; choose another --host or --port") from None
    return listener


@contextmanager
def _stopping_on_signals(stop: threading.Event) -> Iterator[None]:
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _serving(app: FastAPI, listener: socket.socket, stop: threading.Event) -> Iterator[None]:
    server = uvicorn.Server(
        uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            server_header=False,
            timeout_keep_alive=75,  # Longer than a logger's or a scraper's minute between requests.
            timeout_graceful_shutdown=_SHUTDOWN_GRACE_S,
        )
    )

    def serve() -> None:
        try:
            server.run([listener])
        finally:
            stop.set()

    listener.listen()
    thread = threading.Thread(target=serve, name="http")
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()
