"""A complete problem file with the chosen gains; in wmr-simulator's format where it has one."""

import warnings

from wmrbatch.errors import RunWarning
from wmrbatch.exporting.design import SIGNATURE, Design
from wmrbatch.exporting.wmr_file import to_wmr_simulator
from wmrbatch.settings.yaml_file import to_yaml


def problem_file(design: Design) -> str:
    """The file's text, with the notes and the units as comments."""
    settings, notes = design.parameters, list(design.notes)
    if problem := design.built_in_problem():
        if spelt := to_wmr_simulator(problem):
            settings, extras = spelt
            notes += _remarks_on(extras)
        else:
            settings = {"system": design.system, **settings}
    units = (f"{key.rpartition('.')[2]} [{unit or '1'}]" for key, unit in _number_units(design))
    notes += [f"Control period: {design.period:g} s. Units: {', '.join(units)}."]
    comments = (" ".join(text.split()) for text in (f"{SIGNATURE}.", *notes))
    return "".join(f"# {text}\n" for text in comments) + to_yaml(settings)


def _number_units(design: Design) -> list[tuple[str, str]]:
    return [(key, design.units[key]) for key, x in design.values.items() if isinstance(x, float)]


def _remarks_on(extras: list[str]) -> list[str]:
    if not extras:
        return []
    remark = f"wmr-simulator will ignore {', '.join(extras)}; wmrbatch does not."
    warnings.warn(remark, RunWarning, stacklevel=2)
    return [remark]
