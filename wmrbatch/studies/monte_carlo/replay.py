"""`replay`: recompute one rollout of a stored run, with all its signals."""

from pathlib import Path
from typing import Any

import numpy as np

from wmrbatch.core.parameters import Parameters, number
from wmrbatch.engine.batch import Engine, EngineName, Recording
from wmrbatch.engine.problem import Problem
from wmrbatch.errors import InputError, unknown
from wmrbatch.runs.figures import handy
from wmrbatch.runs.result import Result
from wmrbatch.runs.run import open_run
from wmrbatch.runs.store import FolderStore, Store
from wmrbatch.runs.tables import make_table, to_numpy
from wmrbatch.runs.terminal import format_table, paragraph
from wmrbatch.settings import defaults, nested, typed
from wmrbatch.settings.config import Sources, out_folder
from wmrbatch.settings.request import Request, path_setting
from wmrbatch.settings.system_lookup import find_system
from wmrbatch.studies.monte_carlo import rounding
from wmrbatch.studies.monte_carlo.storing import note_engine
from wmrbatch.studies.monte_carlo.study import MonteCarlo, as_array
from wmrbatch.studies.monte_carlo.summary import as_loss
from wmrbatch.studies.monte_carlo.trajectories import Recorder
from wmrbatch.studies.sampling.distributions import Uniform
from wmrbatch.studies.sampling.grid import describe_point
from wmrbatch.studies.sampling.vary import Spread


class Settings(Parameters):
    """The keys of conf/replay.yaml."""

    run: str | None
    rollout: int | None = number(at_least=0)
    point: int | None = number(at_least=0)
    metric: str | None
    system: Any
    out: Any
    report: bool


def run(request: Request) -> Result:
    """Find the row, simulate it again, and store it as a run of its own."""
    given = nested.merge(request.configured, request.settings)
    settings: Settings = typed.build(Settings, defaults.command_defaults("replay") | given)
    source = _open(path_setting("run", settings.run))
    info = source.read_info()
    stored = info["study"]
    found = find_system(info["system"] if settings.system is None else settings.system)
    problem = Problem(found.system, typed.build(found.system.Params, stored["parameters"]))
    row = _choose_row(source, info, settings)
    study = _study_of(row, problem, stored, "xla" if info.get("engine") == "xla" else "auto")

    chosen = {"run": str(source.folder), "point": row["point"], "rollout": row["rollout"]}
    config = {**chosen, "system": found.name, "report": settings.report}
    with open_run(request, out_folder(request), config) as current:
        current.describe(
            problem.replace({key: row[key] for key in study.points}),
            Sources((), problem.leaves.keys() - info["assumed"].keys()),
        )
        note_engine(current, study)
        (recording,) = study.engine.record(
            problem, study.seed, as_array(study.rollouts), study.points, study.spread.medians()
        )
        metrics = {name: column.item() for name, column in recording.metrics.items()}
        agree = rounding.agreement(row, metrics, lambda: study.nudged(0, study.rollouts))
        differing = [name for name, agrees in agree.items() if not agrees.all()]
        current.note(study=stored, replay={**chosen, "matches": not differing})
        if differing:
            current.warn(
                f"the replay differs from the stored row in {', '.join(differing)}. The system's "
                "code has changed since the run."
            )
        _store_tables(current.store, study, row, recording)
        current.write_summary(_text(source.folder, study, row, metrics))
    return Result(current.store)


def _open(folder: Path | None) -> FolderStore:
    if folder is None:
        raise InputError("run: name the run's folder, as in run=outputs/m1.")
    store = FolderStore(folder)
    job = next(store.folder.glob("*/run.json"), None)
    if job and not store.read_text("run.json"):
        raise InputError(f"run: '{folder}' holds several runs. Name one, such as '{job.parent}'.")
    info = store.read_info()
    if "study" not in info or not store.has_table("rollouts"):
        raise InputError(f"run: the {info.get('command')} run in '{folder}' has no rollouts.")
    return store


def _choose_row(store: FolderStore, info: dict[str, Any], settings: Settings) -> dict[str, Any]:
    """The worst of the rows that have the given point and rollout. Reads a part at a time."""
    metrics = {**info["metrics"], "diverged": {"higher_is_better": False}}
    metric = settings.metric or next(iter(metrics))
    if metric not in metrics:
        raise unknown("metric", metric, metrics)
    wanted = {k: x for k in ("point", "rollout") if (x := getattr(settings, k)) is not None}
    candidates, ends = [], []
    for part in store.part_numbers("rollouts"):
        table = store.read_part("rollouts", part, ["point", "rollout", metric])
        ids = {name: to_numpy(table[name]) for name in ("point", "rollout")}
        ends.append({name: (x.min(), x.max()) for name, x in ids.items()})
        matching = np.ones(table.num_rows, bool)
        for name, value in wanted.items():
            matching &= ids[name] == value
        if matching.any():
            losses = as_loss(to_numpy(table[metric]), metrics[metric]["higher_is_better"])[matching]
            losses = np.where(np.isnan(losses), -np.inf, losses)  # a point that lacks the metric
            candidates.append((losses.max(), part, np.flatnonzero(matching)[losses.argmax()]))
    if not candidates:
        points, rollouts = (
            f"{min(x[name][0] for x in ends)} to {max(x[name][1] for x in ends)}"
            for name in ("point", "rollout")
        )
        raise InputError(
            f"{describe_point(wanted)}: '{store.folder}' has no such row. It has points {points}, "
            f"and rollouts {rollouts}."
        )
    _, part, index = max(candidates, key=lambda candidate: candidate[0])
    return store.read_part("rollouts", part).slice(index, 1).to_pylist()[0]


def _study_of(
    row: dict[str, Any], problem: Problem, stored: dict[str, Any], engine: EngineName
) -> MonteCarlo:
    """A study of this row alone, whose spread always draws the row's values."""
    points = {key: np.array([row[key]]) for key in stored["point_keys"]}
    spread = Spread({key: Uniform(row[key], row[key]) for key in stored["draw_keys"]})
    rollouts = range(row["rollout"], row["rollout"] + 1)
    return MonteCarlo(
        Engine(stored["precision"], name=engine), problem, stored["seed"], rollouts, points, spread
    )


def _store_tables(
    store: Store, study: MonteCarlo, row: dict[str, Any], recording: Recording
) -> None:
    keys = ("point", "rollout", *study.points, *study.spread.distributions)
    columns = {key: np.array([row[key]]) for key in keys} | recording.metrics
    recorder = Recorder(study)
    store.write_table("rollouts", make_table(columns, study.units))
    store.write_table("trajectories", recorder.steps(row["point"], study.rollouts, recording))
    quiet = recorder.single(row["point"], "noise_free", -1, recorder.noise_free(0))
    store.write_table("highlights", quiet)


def _text(folder: Path, study: MonteCarlo, row: dict[str, Any], metrics: dict[str, Any]) -> str:
    title = f"Rollout {row['rollout']} of point {row['point']} in {folder}"
    values = describe_point({key: row[key] for key in (*study.points, *study.spread.distributions)})
    rows = []
    for name, x in metrics.items():
        factor, unit = handy(study.units.get(name, ""), x)
        both = x, row.get(name, "")
        rows.append((name, unit, *(factor * y if isinstance(y, float) else y for y in both)))
    table = format_table(("metric", "unit", "replayed", "stored"), rows, labels=2)
    return f"{title}\n{paragraph(values)}".rstrip() + f"\n\n{table}\n"
