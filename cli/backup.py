"""`rampwatch backup`."""

from pathlib import Path

from ..data.errors import UserError
from ..data.store import DATABASE, Store
from ..data.store.backup import back_up
from .configuration import load_config
from .output import note, progress


def run_backup(config_path: Path, destination: Path) -> None:
    folder = load_config(config_path).data_dir
    if not (folder / DATABASE).exists():
        raise UserError(f"{folder} holds no data to back up; check data_dir in {config_path}")
    with Store(folder, upgrade=False) as store, progress("Copying history") as advance:
        back_up(store, destination, advance)
    note(f"The backup is in {destination}. To restore it, stop the service and put a copy in place of {folder}")
