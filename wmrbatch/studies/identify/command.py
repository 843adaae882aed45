"""The `identify` command: settings in, a run with the fit out."""

import dataclasses
import importlib
from types import ModuleType

import jax
import numpy as np
import pandas as pd

from wmrbatch.core.parameters import replace
from wmrbatch.errors import InputError
from wmrbatch.logs.files import read_tables
from wmrbatch.runs.result import Result
from wmrbatch.runs.run import open_run
from wmrbatch.runs.tables import make_table
from wmrbatch.settings import typed
from wmrbatch.settings.config import Config, resolve
from wmrbatch.settings.problem_file import read_problem_files
from wmrbatch.settings.request import Request
from wmrbatch.studies.identify import outputs, stages
from wmrbatch.studies.identify.findings import Findings
from wmrbatch.studies.identify.settings import IdentifySettings

_POOR = 0.5  # of a signal's own spread; a larger error means that the model does not apply


def run(request: Request) -> Result:
    """Fit the model. Nothing is written before that, because the fit can still refuse a log."""
    config, model = resolve_model(request)
    with jax.enable_x64(True), stages.shown(request.progress):
        settings = _with_radius(config)
        findings = model.identify(read_tables(settings.log), settings, config.problem.params)
        stages.begin("held-out data")
        models = outputs.predictions(findings.comparisons)
    errors = outputs.error_table(findings, models)
    motion, units = outputs.motion_table(findings, models)
    frames = {
        "fit": pd.DataFrame(findings.estimates).drop(columns="follows"),
        "errors": errors,
        "motion": motion,
        "columns": outputs.column_table(findings.logs),
    }
    resampling = findings.comparisons[0].fit.resampling

    with open_run(request, config.out, config.to_plain()) as current:
        current.note(model=config.settings.model, resampling=resampling, remarks=findings.remarks)
        current.warn(*config.warnings, *(text for log in findings.logs for text in log.warnings))
        current.warn(*findings.warnings, *_poor_fits(findings, models))
        for name, frame in frames.items():
            columns = {str(column): frame[column].to_numpy() for column in frame}
            current.store.write_table(name, make_table(columns, units))
        current.store.write_text("fit.yaml", outputs.fit_yaml(findings))
        current.write_summary(outputs.summary(findings, errors, resampling))
    return Result(current.store)


def resolve_model(request: Request) -> tuple[Config[IdentifySettings], ModuleType]:
    """The configuration. Unless the request or a file names a system, it is the model's own."""
    layers = [file.settings for file in read_problem_files(request.get("problem"))]
    layers = [{"model": "diffdrive"}, request.configured, *layers, request.settings]
    name = [layer["model"] for layer in layers if layer.get("model") is not None][-1]
    name = typed.build(IdentifySettings, {"model": name, "report": False}).model
    model = importlib.import_module(f"{__package__}.{name}")
    if all(layer.get("system") in (None, name) for layer in layers):
        request = dataclasses.replace(request, settings=request.settings | {"system": model.SYSTEM})
    config = resolve(request, IdentifySettings)
    if not isinstance(getattr(config.problem.params, "robot", None), model.ROBOT):
        raise InputError(
            f"model={name} fits the robot of system={model.SYSTEM}, not of {config.system_name}."
        )
    return config, model


def _with_radius(config: Config[IdentifySettings]) -> IdentifySettings:
    """Speeds in m/s were worked out with the user's radius, unless `log` gives another."""
    if config.settings.log.wheel_radius or "robot.wheel_radius" not in config.stated:
        return config.settings
    return replace(config.settings, {"log.wheel_radius": config.problem.params.robot.wheel_radius})


def _poor_fits(findings: Findings, models: list[dict[str, np.ndarray]]) -> list[str]:
    """A warning for each signal that the fitted model does not follow."""
    warnings = []
    for one, model in zip(findings.comparisons, models, strict=True):
        error, variation = model["fitted"] - one.measured, one.measured - one.measured.mean(axis=0)
        noise = np.linalg.norm(np.diff(error, axis=0))  # no model follows that
        tolerable = max(3 * noise, one.tolerable * np.sqrt(len(error)))
        if np.linalg.norm(error) > max(_POOR * np.linalg.norm(variation), tolerable):
            warnings.append(
                f"the fitted model follows the measured {one.name} poorly. Check how the columns "
                "were read, and the motion in the report, before you use these values."
            )
    return warnings
