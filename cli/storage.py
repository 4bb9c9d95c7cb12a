"""`rampwatch storage`."""

from ..batch.planning import storage_summary
from ..batch.planning.case import MAX_BYTES, run_case
from ..batch.planning.ramps import seeded
from ..batch.planning.storage import Terms, estimated_power, size_storage
from ..batch.planning.storage_report import storage_page
from ..batch.report.numbers import power
from ..data.errors import UserError, quoted
from ..data.units import parse_power, parse_ramp_limit
from ..models._arrays import Floats
from ..models.planning.plant import HECTARES_PER_W
from .flags import Outputs
from .origin import Origin
from .output import counted, note, print_json, print_summary, progress, write_outputs
from .simulate import case_of, counting_runs, seconds
from .study_flags import SceneFlags, StorageFlags

_SEEDS = 10


def run_storage(origin: Origin, scene: SceneFlags, sizing: StorageFlags, outputs: Outputs) -> None:
    outputs.check(origin.files)
    is_measured, notes = bool(origin.files or origin.where.site), list[str]()
    stretches: list[Floats]
    if is_measured:
        plant = site.plant if (site := origin.site) else None
        if not (sizing.plant_size or plant):
            raise UserError("measured GHI needs the plant's rating; pass --plant-size, as in 20MW")
        rating_w = parse_power(sizing.plant_size or (plant.rating if plant else ""), "--plant-size")
        default_area_ha = plant.hectares if plant and not sizing.plant_size else rating_w * HECTARES_PER_W
        area_ha, terms = default_area_ha if sizing.area is None else sizing.area, _terms(sizing, rating_w)
        if not (0 < area_ha < 1e6 and 0 < scene.wind < 1000):
            raise UserError("--area must be above 0 hectares, and --wind above 0 m/s")
        with origin.open() as dataset:
            notes_shown, step_s = len(dataset.notes), dataset.station.step_s
            stretches = list(estimated_power(dataset, sizing.smoothing, area_ha, scene.wind))
            notes += dataset.notes[notes_shown:]
        sensor = "simulated sensor" if dataset.simulated else "sensor"
        basis = (
            f"An estimate from one {sensor} of {dataset.name}, over {counted(len(dataset.days), 'day')}, "
            f"for a plant of {power(rating_w / 1e6)} on {area_ha:,.4g} ha, with smoothing {sizing.smoothing}"
        )
        if step_s > 10:
            notes.append(f"Readings every {step_s:g} s hide quicker ramps, so the battery may be too small")
    else:
        if sizing.plant_size or sizing.area:
            raise UserError("--plant-size and --area are for measured GHI; a simulated plant is sized by --units")
        seeds = scene.seeds or _SEEDS
        case = case_of(scene, origin.where, seeds > 1, origin.options.encoding)
        case.check()
        if seeds * case.steps * 64 > MAX_BYTES:
            raise UserError(f"{seeds * case.steps:,} steps are too many to hold; lower --seeds or --duration")
        step_s, terms, stretches = case.step, _terms(sizing, case.plant().power_w), []
        with counting_runs(seeds) as on_run:
            for each in seeded(case, seeds):
                stretches.append(run_case(each).power)
                on_run()
        basis = (
            f"A simulated plant of {power(terms.rating_w / 1e6)}, in {counted(seeds, 'run')} at coverage "
            f"{case.coverage:g}, intensity {case.intensity:g} and {case.wind:g} m/s"
        )
    for text in notes:
        note(text)
    with progress("Sizing") as advance:
        sizing_facts, control, battery = size_storage(stretches, step_s, terms, advance)
    facts = {"basis": basis, "estimate": is_measured, "notes": notes} | sizing_facts
    tables = {name: sizing_facts[name] for name in ("by_compliance", "power_against_energy", "wavelet_buffer")}
    write_outputs(outputs, lambda: tables, lambda: storage_page(facts, control, battery))
    if outputs.as_json:
        print_json(facts)
    else:
        print_summary(basis, storage_summary.headlines(facts), [("Trade-off", storage_summary.sizes(facts))])
        print(f"\n{storage_summary.compliance_check(facts)}")


def _terms(sizing: StorageFlags, rating_w: float) -> Terms:
    return Terms(
        rating_w,
        parse_ramp_limit(sizing.limit, rating_w, "--limit"),
        _share(sizing.compliance, "--compliance"),
        seconds(sizing.window, "--window"),
        _share(sizing.efficiency, "--efficiency"),
        seconds(sizing.recovery, "--recovery"),
        seconds(sizing.power_cost, "--power-cost"),
    )


def _share(text: str, flag: str) -> float:
    try:
        share = round(float(text[:-1]) / 100, 12) if text.endswith("%") else float(text)
    except ValueError:
        share = 0
    if not 0.1 <= share <= 1:
        raise UserError(f"{flag} {quoted(text)} must be from 10% to 100%, written as 99% or 0.99")
    return share
