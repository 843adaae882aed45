"""Find a run's control program, and print it."""

import json
from pathlib import Path
from typing import Any

from wmrbatch.engine.control_program import ControlProgram, control_program
from wmrbatch.engine.problem import Problem
from wmrbatch.engine.scalar.program import Unsupported
from wmrbatch.errors import InputError
from wmrbatch.exporting.controller.c import CListing
from wmrbatch.exporting.controller.python import PythonListing
from wmrbatch.exporting.design import Design
from wmrbatch.runs.run import CONTROLLER

_FAR = 1000.0  # m; from here on, a float cannot tell a tenth of a millimetre


def controller_files(folder: Path, design: Design, prefix: str) -> dict[str, dict[str, str]]:
    """The text of each file, by format and name. Raises `Unsupported` if there is no program."""
    program = _program(folder, design)
    if any(x.unit == "m" and abs(x.value) > _FAR for x in program.constants):
        design = design.with_note(
            "Positions here are far from (0, 0), where a float loses millimetres. Subtract a "
            "nearby point from the constants and from the inputs."
        )
    in_c = CListing(program, design, prefix)
    return {
        "firmware": {"controller.c": in_c.source(), "controller.h": in_c.header()},
        "python": {"controller.py": PythonListing(program, design).source()},
    }


def _program(folder: Path, design: Design) -> ControlProgram:
    """A built-in controller is traced now. A user's was stored, since its code is not at hand."""
    problem: Problem | None = design.built_in_problem()
    if problem:
        return control_program(problem)
    path = folder / CONTROLLER
    if not path.exists():
        raise Unsupported("was not stored with this run. Simulate or tune it again")
    try:
        text = path.read_text(encoding="utf-8")
        if obstacle := json.loads(text).get("obstacle"):
            raise Unsupported(obstacle)
        program = ControlProgram.from_json(text)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"run: '{path}' is damaged: {error!r}.") from error
    for key, value in program.structure.items():
        if _setting(design.parameters, key, value) != value:
            raise Unsupported(
                f"was stored for {key}={value}. Simulate with best.yaml, and export that"
            )
    constants = [
        x._replace(value=_setting(design.parameters, x.source, x.value)) for x in program.constants
    ]
    return program._replace(constants=constants)


def _setting(settings: Any, key: str, stored: Any) -> Any:
    """The value in the design, which best.yaml may have changed."""
    try:
        for name in key.split("."):
            settings = settings[int(name)] if isinstance(settings, list) else settings[name]
    except (KeyError, IndexError, TypeError, ValueError):
        return stored
    return stored if settings is None else settings
