"""`rampwatch serve`: the store, the engine or Kafka, the nightly job and the web server, wired together."""

import functools
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import filelock

from ..batch.nightly.schedule import Scheduler
from ..data import clock
from ..data.config import Config
from ..data.errors import UserError
from ..data.logs import log_to_stderr
from ..data.store import Store
from ..data.store.helper import Helper, is_worthwhile
from ..stream.backend import Backend, UnavailableError
from ..stream.engine.core import compile_loops
from ..stream.engine.counters import Counters
from ..stream.engine.output import Output
from ..stream.event_indexer import EventIndexer
from ..stream.local.durable_engine import DurableEngine
from ..stream.local.ingest_loop import IngestLoop
from ..stream.metrics.counter_samples import counter_samples
from ..stream.metrics.engine_samples import service_samples
from ..stream.metrics.families import Collector
from ..stream.metrics.store_samples import store_samples
from ..stream.notify.notifier import Notifier
from ..stream.notify.receivers import make_notifiers
from ..stream.saving import publish_drift_alerts, quote_new_refusals
from ..stream.sources.intake import Intake
from ..stream.sources.registry import configured_sources
from ..stream.web.app import create_app
from .configuration import load_config
from .listening import allowed_host, bound_socket, page_url, serving, stopping_on_signals, url_of
from .output import counted

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Service:
    """A running service. `listeners` hear of output once it is stored, and `stop` is set when it should end."""

    url: str
    store: Store
    listeners: list[Callable[[Output], None]]
    stop: threading.Event


@dataclass(frozen=True)
class _Mode:
    """Where the scoring is done: in this process, or on Kafka. `check` raises if that is what stopped the service."""

    backend: Backend
    listeners: list[Callable[[Output], None]]
    samples: Collector
    check: Callable[[], None]


def run_service(config_path: Path, host: str | None, port: int | None) -> None:
    log_to_stderr(logging.INFO, stamped=True)
    config = load_config(config_path)
    with running_service(config, config.token(), host, port) as service:
        service.listeners.append(_log_alerts)
        sites, sensors = counted(len(config.fleet.sites), "site"), counted(len(config.fleet.sensor_ids), "sensor")
        log.info("Watching %s at %s; data is in %s", sensors, sites, config.data_dir)
        print(f"rampwatch is listening at {service.url}", flush=True)
        service.stop.wait()
    log.info("Stopped")


@contextmanager
def running_service(config: Config, token: str | None, host: str | None, port: int | None) -> Iterator[Service]:
    host, fleet, in_fleet_mode = allowed_host(config, host, token), config.fleet, config.settings.kafka is not None
    stop, counters = threading.Event(), Counters(fleet)
    with ExitStack() as stack:
        store = stack.enter_context(Store(config.data_dir))
        try:
            stack.enter_context(store.lock("service").acquire(blocking=False))
        except filelock.Timeout:
            raise UserError(f"another service is using {config.data_dir}; stop it, or set another data_dir") from None
        listener = stack.enter_context(bound_socket(host, config.settings.server.port if port is None else port))
        stack.enter_context(stopping_on_signals(stop))
        store.refusals.hide(token)
        if is_worthwhile(sum(len(site.sensors) / site.step for site in fleet.sites)):
            stack.enter_context(Helper(store))
        stack.enter_context(EventIndexer(store.results.events))
        notifiers = _start_notifiers(stack, store, make_notifiers(config, page_url(host, listener.getsockname()[1])))
        mode = (_start_kafka if in_fleet_mode else _start_engine)(stack, config, store, counters, stop)
        mode.listeners.extend(notifier.wake for notifier in notifiers)
        sources = configured_sources(
            config, Intake(mode.backend, counters, store.refusals, workers_report=in_fleet_mode)
        )
        for source in sources:
            source.start(on_failure=stop.set)
            stack.callback(source.close)

        def revise_alerts() -> None:
            for output in filter(None, [publish_drift_alerts(store), quote_new_refusals(store)]):
                for listener in mode.listeners:
                    listener(output)

        stack.enter_context(Scheduler(config, store, f"{__package__}.nightly_job", revise_alerts))
        collectors: list[Collector] = [
            mode.samples,
            functools.partial(counter_samples, counters, range(len(fleet.sites)), scoring=not in_fleet_mode),
            functools.partial(store_samples, store, fleet),
            *(notifier.samples for notifier in notifiers),
            *(source.samples for source in sources),
        ]

        def troubles() -> list[str]:
            found = [mode.backend.trouble, clock.trouble(), *(source.trouble for source in sources)]
            found += [notifier.trouble for notifier in notifiers]
            return [trouble for trouble in found if trouble]

        stack.enter_context(
            serving(create_app(mode.backend, store, sources, token, collectors, troubles), listener, stop)
        )
        yield Service(url_of(host, listener), store, mode.listeners, stop)
    mode.check()
    for source in sources:
        if source.error:
            log.error("Stopped, because the %s source failed: %s", source.name, source.error)
            raise SystemExit(1)


def _start_notifiers(stack: ExitStack, store: Store, notifiers: list[Notifier]) -> list[Notifier]:
    store.outbox.address_to({notifier.name: notifier.wants for notifier in notifiers}, clock.now_ms())
    # All are told to stop before any is waited for.
    for notifier in notifiers:
        stack.callback(notifier.start(store.outbox).join)
    for notifier in notifiers:
        stack.callback(notifier.stop)
    return notifiers


def _start_engine(stack: ExitStack, config: Config, store: Store, counters: Counters, stop: threading.Event) -> _Mode:
    compile_loops(config.fleet)
    try:
        durable = DurableEngine(config.fleet, store)
    except UnavailableError as error:
        raise OSError(str(error)) from None
    durable.listeners.append(counters.count_output)
    loop = stack.enter_context(IngestLoop(durable, counters, on_failure=stop.set))

    def check() -> None:
        if loop.failed:
            raise SystemExit(1)

    return _Mode(loop, durable.listeners, functools.partial(service_samples, durable, config.per_sensor_metrics), check)


def _start_kafka(stack: ExitStack, config: Config, store: Store, counters: Counters, stop: threading.Event) -> _Mode:
    from ..stream.kafka.broker_monitor import BrokerMonitor
    from ..stream.kafka.cluster import Cluster
    from ..stream.kafka.gateway import Gateway
    from ..stream.kafka.recorder import Recorder, recorded_partitions
    from ..stream.metrics.kafka_samples import recorder_samples

    cluster = Cluster.of(config)
    brokers = stack.enter_context(BrokerMonitor(cluster, recorded_partitions(cluster), on_config_error=stop.set))
    recorder = stack.enter_context(Recorder(cluster, store, counters, brokers, on_failure=stop.set))
    gateway = stack.enter_context(Gateway(cluster, counters, brokers, recorder))

    def check() -> None:
        if brokers.config_error or recorder.failed:
            raise brokers.config_error or SystemExit(1)

    return _Mode(gateway, recorder.listeners, functools.partial(recorder_samples, recorder, brokers), check)


def _log_alerts(output: Output) -> None:
    for change in output.alerts:
        if change.notify and change.what != "updated":
            log.info("Alert %s (%s): %s", change.what, change.alert.severity, change.alert.message)
