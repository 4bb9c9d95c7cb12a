"""Records a release's `replay --follow` state, from simulated readings: `python -m tests.support.follow_state FOLDER`.

The follower has sent the evening of 31/03, and stands before half a line. The rest is the morning of 01/04, which only
the state can tell from 4 January. Never alter or remove a record.
"""

import datetime as dt
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from .inputs import EQUATOR_MINUTES, equator_toml, simulated
from .processes import COMMAND, Services, eventually, write_config

LOGGER, STATE, REST = "logger.csv", "state.json", "rest.txt"
SITE = equator_toml(station=EQUATOR_MINUTES, extra="simulated = true\ncalibration = { nightly = false }")


@contextmanager
def following(folder, service):
    command = [*COMMAND, "replay", LOGGER, "--follow", "--state", STATE, "--tz", "UTC", "--to", service.url]
    with subprocess.Popen(command, cwd=folder) as follower:
        try:
            yield follower
        finally:
            follower.send_signal(signal.SIGTERM)


def main(folder):
    frame = simulated(EQUATOR_MINUTES, 2, first=dt.date(2024, 3, 31), coverage=0.4).round(1)
    text = frame["2024-03-31 17:00":"2024-04-01 07:00"].to_csv(date_format="%d/%m/%Y %H:%M:%S")
    cut = text.index("01/04/2024") + len("01/04/20")
    with tempfile.TemporaryDirectory() as name, Services() as services:
        scratch = write_config(Path(name), SITE)
        (scratch / LOGGER).write_text(text[:cut])
        with following(scratch, services.start(scratch)):
            eventually((scratch / STATE).exists)
        (folder := folder / "follow").mkdir(parents=True)
        for file in (LOGGER, STATE):
            shutil.copyfile(scratch / file, folder / file)
    (folder / REST).write_text(text[cut:])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
