import argparse
import sys

from . import analysis, calibration, clustering, engine, forecasts, health, kafka, page, planning
from .service import ingest, keeping, latency, rivals, week

SERVICE = {
    "ingest": ingest.main,
    "latency": latency.main,
    "week": week.main,
    "keeping": keeping.main,
    "rivals": rivals.main,
}
BENCHMARKS = {
    "engine": engine.main,
    "clustering": clustering.main,
    "calibration": calibration.main,
    "health": health.main,
    "forecasts": forecasts.main,
    "kafka": kafka.main,
    "page": page.main,
    "analysis": analysis.main,
    "planning": planning.main,
    **SERVICE,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Exits with 1 if a target is missed.")
parser.add_argument(
    "names",
    nargs="*",
    metavar="NAME",
    help=f"any of {', '.join(BENCHMARKS)}, or service for the last five; by default all",
)
names = [
    name for asked in parser.parse_args().names or BENCHMARKS for name in (SERVICE if asked == "service" else [asked])
]
if unknown := set(names) - set(BENCHMARKS):
    parser.error(f"there is no benchmark {unknown.pop()}")
met = []
for name in names:
    print(f"\n== {name}")
    met += BENCHMARKS[name]()
sys.exit(not all(met))
