"""The margins of the gains that a problem has."""

from wmrbatch.core.parameters import Parameters
from wmrbatch.runs.result import Result
from wmrbatch.runs.run import open_run
from wmrbatch.runs.terminal import paragraph
from wmrbatch.settings.config import resolve
from wmrbatch.settings.request import Request
from wmrbatch.studies.margins import linear
from wmrbatch.studies.margins.analysis import analyse, require_feedback
from wmrbatch.studies.margins.records import margins_text, store_margins


class Settings(Parameters):
    """The keys of conf/margins.yaml."""

    report: bool


def run(request: Request) -> Result:
    """Linearise the loop, and store its margins and frequency response."""
    config = resolve(request, Settings)
    (analysis,) = analyse({"": config.problem}, {})
    require_feedback(analysis)
    worst = analysis.worst()
    headline = f"UNSTABLE {worst['worst_at']}."
    if worst["stable"]:
        headline = (
            f"Stable, with a gain margin of {worst['gain_margin']:.3g}, a phase margin of "
            f"{worst['phase_margin']:.0f}°, a delay margin of {1000 * worst['delay_margin']:.0f} "
            f"ms and a peak sensitivity of {worst['peak_sensitivity']:.3g}."
        )
    with open_run(request, config.out, config.to_plain()) as current:
        current.warn(*config.warnings)
        current.describe(config.problem, config.sources)
        store_margins(current, {"given": analysis})
        current.note(margins={"headline": headline, "stable": worst["stable"]})
        current.write_summary(f"{margins_text(analysis)}\n\n{paragraph(headline)}\n")
    return Result(current.store)


def linear_models(request: Request) -> dict[str, linear.LinearModel]:
    """The open loop at each operating point."""
    loops, _ = linear.linearise(resolve(request, Settings).problem.for_margins, {})
    return {name: linear.opened(loop) for name, loop in loops.items()}
