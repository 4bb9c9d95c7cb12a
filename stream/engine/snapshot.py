"""Taking a snapshot of an engine, and restoring it even after the configuration has changed."""

import itertools

import msgspec
import numpy as np

from ...data.records import CalibrationRecord
from ...data.store.snapshots import Snapshot
from ...models._arrays import Ints, Records
from ...models.solar.station import Station
from .core import Engine
from .detectors.base import Detector
from .health import FaultEpisode
from .sensor_group import SensorGroup


class _SavedSite(msgspec.Struct):
    id: str
    station: Station
    sensors: tuple[str, ...]


class _SavedGroup(msgspec.Struct):
    windows_s: tuple[float, ...]
    sensors: list[int]


class _Layout(msgspec.Struct):
    sites: list[_SavedSite]
    sensor_groups: list[_SavedGroup] = msgspec.field(name="banks")
    calibrations: list[CalibrationRecord]
    faults: list[FaultEpisode]
    parts: dict[str, list[str]]


def take_snapshot(engine: Engine, spare: Snapshot | None = None) -> Snapshot:
    """A copy, so the engine may go on while it is written.

    An earlier one of this engine can be given to overwrite, which is far quicker than touching new memory.
    """
    layout = _Layout(
        [_SavedSite(site.id, site.station, site.sensor_ids) for site in engine.fleet.sites],
        [_SavedGroup(group.windows_s, group.sensors.tolist()) for group in engine.sensor_groups],
        list(engine.calibrations.values()),
        list(engine.health.episodes.values()),
        {part.kind: list(part.fleet.site_index) for part in engine.parts},
    )
    arrays = {"episodes": engine.episodes.state}
    for number, group in enumerate(engine.sensor_groups):
        arrays |= {f"{name}_{number}": state for name, state in group.state.items()}
    for part in engine.parts:
        arrays |= {f"{part.kind}_{name}": state for name, state in (part.sensor_state() | part.site_state()).items()}
    copies = {
        name: _copy(state, spare.arrays[name] if spare else np.empty_like(state)) for name, state in arrays.items()
    }
    return Snapshot(msgspec.json.encode(layout), copies)


def _copy(state: Records, target: Records) -> Records:
    # Copying as bytes is several times faster than field by field.
    kind = np.dtype(np.uint8) if state.dtype.names else state.dtype
    np.copyto(target.view(kind), state.view(kind))
    return target


def restore(engine: Engine, snapshot: Snapshot) -> None:
    """Load a new engine. A sensor that is new, or whose site has a new position or step, starts afresh."""
    layout, fleet = msgspec.json.decode(snapshot.layout, type=_Layout), engine.fleet
    for record in layout.calibrations:
        engine.calibrate(record)

    # The fleet's number for each saved sensor: by name for alerts, and stricter for the rest.
    by_name, unchanged = [], []
    for site in layout.sites:
        now = fleet.sites[fleet.site_index[site.id]] if site.id in fleet.site_index else None
        same = set(now.sensor_ids) if now is not None and now.station == site.station else set()
        by_name += [fleet.sensor_index.get(name, -1) for name in site.sensors]
        unchanged += [fleet.sensor_index[name] if name in same else -1 for name in site.sensors]

    for (number, saved), group in itertools.product(enumerate(layout.sensor_groups), engine.sensor_groups):
        _restore_group(group, saved, np.array(unchanged)[saved.sensors], snapshot, number)
    for row, site in enumerate(layout.sites):
        if site.id in fleet.site_index:
            engine.episodes.state[fleet.site_index[site.id]] = snapshot.arrays["episodes"][row]
    sensors = engine.episodes.state["episodes"]["sensor"]
    sensors[...] = np.array([*by_name, -1])[sensors]
    for part in engine.parts:
        _restore_part(part, layout, snapshot)
    newest_ms = {site: engine.newest_ms(number) for site, number in fleet.site_index.items()}
    engine.health.restore(layout.faults, {fleet.sensor_ids[n] for n in unchanged if n >= 0}, newest_ms)


def _restore_group(group: SensorGroup, saved: _SavedGroup, sensors: Ints, snapshot: Snapshot, number: int) -> None:
    _, rows, saved_rows = np.intersect1d(group.sensors, sensors, return_indices=True)
    for name, state in group.state.items():
        if len(rows) and (saved.windows_s == group.windows_s or name not in group.window_state):
            state[rows] = snapshot.arrays[f"{name}_{number}"][saved_rows]


def _restore_part(part: Detector, layout: _Layout, snapshot: Snapshot) -> None:
    fleet, by_id = part.fleet, {site.id: site for site in layout.sites}
    # The part's number for each saved site and sensor, or -1.
    sites, sensors = [], []
    for saved in (by_id[site] for site in layout.parts.get(part.kind, ())):
        number = fleet.site_index.get(saved.id, -1)
        sites.append(number if number >= 0 and fleet.sites[number].station == saved.station else -1)
        same = set(fleet.sites[number].sensor_ids) if sites[-1] >= 0 else set()
        sensors += [fleet.sensor_index[name] if name in same else -1 for name in saved.sensors]
    site_state = part.site_state()
    for rows, arrays in ((np.array(sites), site_state), (np.array(sensors), part.sensor_state())):
        for name, state in arrays.items() if len(rows) else ():
            state[rows[rows >= 0]] = snapshot.arrays[f"{part.kind}_{name}"][rows >= 0]
    worst = site_state["episodes"]["episodes"]["sensor"]
    worst[...] = np.array([*sensors, -1])[worst if sensors else -1]
    part.restored()
