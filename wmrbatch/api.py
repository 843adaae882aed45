"""The commands as Python functions.

Each takes the command line's settings as keywords: `controller={"kx": 3}`, or with dotted keys,
`grid={"controller.kx": [1, 3]}`. None needs Hydra, and none writes unless it is given `out`.
"""

import functools
import importlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wmrbatch.errors import presenting
from wmrbatch.settings import defaults, nested
from wmrbatch.settings.request import Request

if TYPE_CHECKING:
    from jax import Array

    from wmrbatch.runs.result import Result
    from wmrbatch.studies.margins.linear import LinearModel

# These read a run folder and return the files that they write. The other commands are studies.
_WRITERS = {"report": "wmrbatch.report.command", "export": "wmrbatch.exporting"}

_MONTE_CARLO = ("simulate", "sensitivity", "replay")


def _study(command: str) -> Any:
    folder = "monte_carlo." if command in _MONTE_CARLO else ""
    return importlib.import_module(f"wmrbatch.studies.{folder}{command}")


def execute(request: Request) -> Any:
    """Carry out a command: a study gives a `Result`, `report` and `export` a list of paths."""
    if request.command in _WRITERS:
        return importlib.import_module(_WRITERS[request.command]).run(request)
    result = _study(request.command).run(request)
    if result.folder is not None and result.config.get("report", True):
        with presenting("the report"):
            execute(Request("report", {"run": str(result.folder)}))
    return result


def comparison(folder: Path) -> str:
    """The runs below a folder side by side, for the terminal."""
    from wmrbatch.report.contents.jobs_table import as_text

    return as_text(folder)


def configuration(request: Request) -> dict[str, Any]:
    """The settings that a request would run with, as plain data."""
    if defaults.takes_system(request.command):
        from wmrbatch.settings.config import resolve

        study = _study(request.command)
        if hasattr(study, "configuration"):
            return study.configuration(request)
        return resolve(request, study.Settings).to_plain()
    layers = (defaults.command_defaults(request.command), request.configured, request.settings)
    return functools.reduce(nested.merge, layers)


def _call(command: str, settings: Mapping[str, Any]) -> Any:
    return execute(Request(command, nested.nest(settings)))


def simulate(**settings: Any) -> "Result":
    """Roll out a problem many times, at every point of `grid` and across the spread of `vary`."""
    return _call("simulate", settings)


def sensitivity(**settings: Any) -> "Result":
    """Find how much of each metric's variance each parameter in `vary` explains."""
    return _call("sensitivity", settings)


def tune(**settings: Any) -> "Result":
    """Search for better gains, and judge them against the given ones on fresh noise."""
    return _call("tune", settings)


def margins(**settings: Any) -> "Result":
    """Find the stability margins of a problem's gains."""
    return _call("margins", settings)


def linearise(**settings: Any) -> "dict[str, LinearModel]":
    """The open loop L(z) at each operating point. `control.ss(*model)` takes one."""
    from wmrbatch.studies.margins.command import linear_models

    return linear_models(Request("margins", nested.nest(settings)))


def identify(**settings: Any) -> "Result":
    """Fit a model's parameters to logs of the real device."""
    return _call("identify", settings)


def replay(run: str | Path, **settings: Any) -> "Result":
    """Recompute the whole trajectory of one rollout of a stored run; by default the worst."""
    return _call("replay", {"run": run, **settings})


def export(run: str | Path, **settings: Any) -> list[Path]:
    """Write a run's gains or its whole controller in a `format`, and return the files."""
    return _call("export", {"run": run, **settings})


def write_report(run: str | Path, **settings: Any) -> list[Path]:
    """Draw a run folder's report, as a page or in another `format`, and return the files."""
    return _call("report", {"run": run, **settings})


def differentiable(**settings: Any) -> "Callable[[Mapping[str, Any]], dict[str, Array]]":
    """A pure JAX function from {dotted key: value} to {metric: a value per rollout}.

    It takes the settings of `simulate` without `grid`, and works under `jax.jit` and `jax.grad`.
    """
    from wmrbatch.studies.monte_carlo.differentiable import metrics_function

    return metrics_function(Request("simulate", nested.nest(settings)))
