"""Write a tuning's tables, its gains and its part of run.json."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.trial import FrozenTrial

from wmrbatch.errors import presenting
from wmrbatch.runs.run import Run
from wmrbatch.runs.tables import as_columns, from_rows, make_table
from wmrbatch.settings import nested, typed
from wmrbatch.settings.yaml_file import to_yaml
from wmrbatch.studies.margins.nyquist import LARGEST_GAIN
from wmrbatch.studies.margins.records import store_margins
from wmrbatch.studies.tune import wording
from wmrbatch.studies.tune.rivals import store_rivals
from wmrbatch.studies.tune.selection import Selection, binding
from wmrbatch.studies.tune.space import Range
from wmrbatch.studies.tune.stress import GAIN_FACTORS, REQUIRED_MARGIN
from wmrbatch.studies.tune.summary import summary
from wmrbatch.studies.tune.task import Task
from wmrbatch.studies.tune.trials import costs_of, rank
from wmrbatch.studies.tune.verdict import START, TUNED, Verdict

_FEWEST_FOR_IMPORTANCE = 32
_MOST_FOR_IMPORTANCE = 256  # Optuna copies each


def store_trials(run: Run, task: Task, trials: Sequence[FrozenTrial]) -> None:
    """Write `trials`."""
    numbers = np.array([trial.number for trial in trials])
    columns = {
        "trial": numbers,
        "state": np.array([trial.state.name for trial in trials]),
        "generation": numbers // task.population,
        **_candidate_columns(task, trials, costs_of(trials)),
        **{
            name: np.array([trial.user_attrs[name] for trial in trials])
            for name in (*task.metrics, "diverged", "feasible")
        },
    }
    run.store.write_table("trials", make_table(columns, task.units))


def store_importance(run: Run, task: Task, trials: Sequence[FrozenTrial]) -> None:
    """Write `importance`: how closely the best tenth of the trials agree on each parameter."""
    run.store.remove("importance.parquet")
    if len(trials) < _FEWEST_FOR_IMPORTANCE:
        return
    sample = sorted(trials[:: math.ceil(len(trials) / _MOST_FOR_IMPORTANCE)], key=rank)
    study = optuna.create_study()
    study.add_trials(
        optuna.create_trial(params=trial.params, distributions=trial.distributions, value=place)
        for place, trial in enumerate(sample)
    )
    # Against the whole range: the trials themselves crowd where the sampler has converged.
    evaluator = optuna.importance.PedAnovaImportanceEvaluator(evaluate_on_local=False)
    shares = optuna.importance.get_param_importances(study, evaluator=evaluator)
    _store_rows(run, "importance", [{"parameter": k, "importance": x} for k, x in shares.items()])


def store_verdict(
    run: Run, verdict: Verdict, selection: Selection, trials: Sequence[FrozenTrial]
) -> None:
    """Write the evidence, the gains and the summary."""
    _store_rows(run, "comparison", [_flat(row._asdict()) for row in verdict.comparisons])
    if verdict.task.moves or verdict.task.unseen:
        _store_rows(run, "moves", [_flat(row._asdict()) for row in verdict.moves])
    _store_rows(run, "limits", _limit_rows(verdict))
    _store_rows(run, "stress", _stress_rows(verdict))
    store_margins(run, dict(zip(("start", "tuned"), verdict.safety.analyses, strict=False)))
    _store_front(run, verdict.task, selection)

    binds = binding(trials, selection.winner.values[0])
    infeasible, beyond = verdict.outcome == "infeasible", run.info["infeasible"]
    headline = wording.headline(verdict, beyond, binds)
    caution = "".join(f"# {wording.CANNOT}: {' '.join(text.split())}\n" for text in beyond)
    run.store.remove("best.yaml" if infeasible else "nearest.yaml")
    run.store.write_text(
        "nearest.yaml" if infeasible else "best.yaml", caution + _fragment(verdict)
    )
    chosen = verdict.task.problem.replace(verdict.points[verdict.chosen])
    run.store_controller(chosen)
    run.write_summary(f"{headline}\n")
    with presenting("the full summary", run.warn):
        forms, rivals = run.note_forms(chosen), store_rivals(run, verdict)
        run.write_summary(summary(verdict, selection, len(trials), headline, forms, rivals))
    run.note(
        tuning={"headline": headline, "binding": binds, **_info(verdict, selection, len(trials))}
    )
    if infeasible:
        advice = "Loosen tune.limits, widen tune.space or raise tune.trials."
        run.note(failure=f"{headline[0].lower()}{headline[1:]} {advice}")


def _fragment(verdict: Verdict) -> str:
    """The chosen gains as a problem file. A list with a tuned number in it is written whole."""
    point = verdict.points[verdict.chosen]
    whole = nested.flatten(typed.to_plain(verdict.task.problem.replace(point).given))
    ours = {k: x for k, x in whole.items() if any(nested.is_within(key, k) for key in point)}
    return to_yaml(nested.nest(ours))


def _candidate_columns(
    task: Task, trials: Sequence[FrozenTrial], costs: np.ndarray
) -> dict[str, np.ndarray]:
    return {
        **as_columns([task.space.point(trial.params) for trial in trials]),
        **{x.column: cost for x, cost in zip(task.goals.objectives, costs.T, strict=True)},
    }


def _store_front(run: Run, task: Task, selection: Selection) -> None:
    run.store.remove("pareto.parquet")
    if selection.front:
        numbers = np.array([trial.number for trial in selection.front])
        columns = _candidate_columns(task, selection.front, selection.front_costs)
        columns = {"trial": numbers, **columns, "knee": numbers == selection.winner.number}
        run.store.write_table("pareto", make_table(columns, task.units))


def _store_rows(run: Run, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
    if rows:
        run.store.write_table(name, from_rows(rows))


def _flat(row: Mapping[str, Any]) -> dict[str, Any]:
    """A row with three columns for each estimate."""
    flat: dict[str, Any] = {}
    for name, x in row.items():
        names = name, f"{name}_low", f"{name}_high"
        flat |= dict(zip(names, x, strict=True)) if isinstance(x, tuple) else {name: x}
    return flat


def _both(values: Sequence[Any], suffix: str = "") -> dict[str, Any]:
    return {f"start{suffix}": values[START], f"tuned{suffix}": values[TUNED]}


def _limit_rows(verdict: Verdict) -> list[dict[str, Any]]:
    return [
        {
            **{"metric": limit.metric, "unit": verdict.task.metrics[limit.metric].unit},
            **{"statistic": limit.statistic, "relation": limit.relation, "bound": limit.bound},
            **_both(values),
            **_both(met, "_met"),
        }
        for limit, values, met in verdict.limits
    ]


def _stress_rows(verdict: Verdict) -> list[dict[str, Any]]:
    return [
        {
            **{"case": str(case), "kind": case.kind, "factor": case.factor},
            **_both(costs.tolist()),
            **_both([not reason for reason in reasons], "_passed"),
            **_both(reasons, "_reason"),
        }
        for case, costs, reasons in verdict.stress.rows
    ]


def _info(verdict: Verdict, selection: Selection, trials: int) -> dict[str, Any]:
    task = verdict.task
    return {
        "outcome": verdict.outcome,
        "fragile": bool(verdict.fragile_because),
        "fragile_because": verdict.fragile_because,
        "checks": wording.checks(verdict),
        "not_run": verdict.not_run,
        "gain_margin": _gain_margin(verdict),
        "metric": next(iter(task.goals.objectives[0].weights)),
        "unseen": [scenario.name for scenario in task.unseen],
        "objectives": [
            {"column": x.column, "label": x.label, "unit": x.unit} for x in task.goals.objectives
        ],
        "risk": task.goals.risk,
        "sampler": task.sampler,
        "trials": trials,
        "winner": selection.winner.number,
        "scenarios": [scenario.name for scenario in task.scenarios],
        "rollouts": {stage: len(numbers) for stage, numbers in task.noise._asdict().items()},
        "parameters": [_parameter_info(verdict, key) for key in task.space.start],
    }


def _gain_margin(verdict: Verdict) -> dict[str, Any]:
    """The stability margin or, for a loop without one, the stress test's largest factor."""
    if not verdict.safety.analyses:
        factors = [verdict.stress.margin(point) for point in (START, TUNED)]
        return {**_both(factors), "required": REQUIRED_MARGIN, "searched_to": GAIN_FACTORS[-1]}
    each = map(verdict.margins, (START, TUNED))
    factors = [min(x["gain_margin"], LARGEST_GAIN) if x else None for x in each]
    required = verdict.task.settings.tune.margins.gain
    return {**_both(factors), "required": required, "searched_to": LARGEST_GAIN}


def _parameter_info(verdict: Verdict, key: str) -> dict[str, Any]:
    task, values = verdict.task, [point[key] for point in verdict.points]
    info = {"key": key, "unit": task.problem.leaves[key].spec.unit, **_both(values)}
    info |= {"range": task.space.describe(key), **dict.fromkeys(("low", "high", "log", "at_bound"))}
    if isinstance(axis := task.space.searched.get(key), Range):
        info |= {"low": axis.low, "high": axis.high, "log": axis.log}
        info["at_bound"] = axis.bound_at(values[TUNED])
    return info
