"""The commands that study a site or plan a plant. Each imports its work when it runs."""

from ..data.files.options import ReadOptions
from .flags import OptionalFiles, Outputs, Where, flag_group, reads_files, takes_place, writes_results
from .study_flags import Drawing, Experiment, Question, Scene, Sizing


@reads_files
@takes_place
@writes_results
@flag_group("question", Question)
def analyze(
    options: ReadOptions, where: Where, outputs: Outputs, question: Question, files: OptionalFiles = None
) -> None:
    """Say how variable a site is, from files or from a configured site's history."""
    from .analyze import run_analysis
    from .origin import Origin

    run_analysis(Origin(files or [], options, where), question, outputs)


@reads_files
@takes_place
@writes_results
@flag_group("experiment", Experiment)
@flag_group("scene", Scene)
def simulate(options: ReadOptions, where: Where, outputs: Outputs, experiment: Experiment, scene: Scene) -> None:
    """Drift fractal clouds over a plant, and measure its ramps."""
    from .simulate import run_simulation

    run_simulation(scene, experiment, options, where, outputs)


@reads_files
@takes_place
@writes_results
@flag_group("scene", Scene)
@flag_group("sizing", Sizing)
def storage(
    options: ReadOptions, where: Where, outputs: Outputs, scene: Scene, sizing: Sizing, files: OptionalFiles = None
) -> None:
    """Size a battery for a ramp limit: from files or --site, or else on simulated clouds."""
    from .origin import Origin
    from .storage import run_storage

    run_storage(Origin(files or [], options, where), scene, sizing, outputs)


@reads_files
@takes_place
@writes_results
@flag_group("drawing", Drawing)
def scenarios(
    options: ReadOptions, where: Where, outputs: Outputs, drawing: Drawing, files: OptionalFiles = None
) -> None:
    """Give a few days of hourly GHI, with probabilities, that stand for a month."""
    from .origin import Origin
    from .scenarios import run_scenarios

    run_scenarios(Origin(files or [], options, where), drawing, outputs)


COMMANDS = analyze, simulate, storage, scenarios
