"""The tables and texts of an `identify` run."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wmrbatch.logs.signals import Log
from wmrbatch.runs.figures import handy, plain, with_interval
from wmrbatch.runs.terminal import format_table, paragraph
from wmrbatch.settings import nested
from wmrbatch.settings.problem_file import FITTED
from wmrbatch.settings.yaml_file import to_yaml
from wmrbatch.studies.identify.findings import Comparison, Findings
from wmrbatch.studies.identify.uncertainty import ABSENT

STAGES = ("nominal", "fitted", "held_out")
ALL_RUNS = "all"
_MOST_ROWS = 2000  # of one run and signal in motion.parquet


def predictions(comparisons: Sequence[Comparison]) -> list[dict[str, np.ndarray]]:
    """Each comparison's model at each stage. `held_out` never saw the samples that it predicts."""
    refits: dict[tuple[int, int], dict[str, float] | None] = {}
    result = []
    for one in comparisons:
        held_out = np.full_like(one.measured, np.nan)
        for fold in np.unique(one.fold):
            if (id(one.fit), fold) not in refits:
                refits[id(one.fit), fold] = one.fit.without_fold(fold)
            if values := refits[id(one.fit), fold]:
                held_out[one.fold == fold] = one.predict(values)[one.fold == fold]
        models = one.predict(one.fit.nominal), one.predict(one.fit.values), held_out
        result.append(dict(zip(STAGES, models, strict=True)))
    return result


def error_table(findings: Findings, models: Sequence[dict[str, np.ndarray]]) -> pd.DataFrame:
    """The RMS and largest error of each signal at each stage, over all runs and in each."""
    rows = []
    for one, model in zip(findings.comparisons, models, strict=True):
        for stage in STAGES:
            distance = np.linalg.norm(model[stage] - one.measured, axis=1)
            runs = [(findings.logs[i].name, distance[one.run == i]) for i in np.unique(one.run)]
            rows += [
                (run, one.name, one.unit, stage, np.sqrt(np.mean(error**2)), error.max())
                for run, error in [(ALL_RUNS, distance), *runs]
            ]
    return pd.DataFrame(rows, columns=["run", "signal", "unit", "stage", "rms", "max"])


def motion_table(
    findings: Findings, models: Sequence[dict[str, np.ndarray]]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The measured, nominal and fitted signals, thinned for drawing, and their units."""
    frames = []

    def add(run: int, source: str, columns: dict[str, np.ndarray]) -> None:
        frame = pd.DataFrame({"run": findings.logs[run].name, "source": source, **columns})
        frames.append(frame.iloc[:: -(-len(frame) // _MOST_ROWS)])

    units = {"t": "s"}
    for one, model in zip(findings.comparisons, models, strict=True):
        units |= dict.fromkeys(one.signals, one.unit)
        for source in ("measured", "nominal", "fitted"):
            for run in np.unique(one.run):
                values = model.get(source, one.measured)[one.run == run].T
                signals = dict(zip(one.signals, values, strict=True))
                add(run, source, {one.abscissa: one.t[one.run == run], **signals})
    for name, signals_by_run in findings.inputs.items():
        for run, signal in enumerate(signals_by_run):
            add(run, "measured", {"t": signal.t, name: signal.values})
    motion, abscissa = pd.concat(frames, ignore_index=True), findings.comparisons[0].abscissa
    if abscissa == "t":  # signals that were sampled together share a row
        motion = motion.groupby(["run", "source", "t"], as_index=False).first()
    return motion, units


def column_table(logs: Sequence[Log]) -> pd.DataFrame:
    """How each column of each log was understood."""
    return pd.DataFrame([{"run": log.name, **r._asdict()} for log in logs for r in log.readings])


def fit_yaml(findings: Findings) -> str:
    """The problem fragment."""
    # A cause that only one key follows correlates it with nothing.
    causes = [key.rpartition(".")[2] for key in findings.settings if ".follows." in key]
    rounded = {
        key: float(f"{value:.7g}") if isinstance(value, float) else value
        for key, value in findings.settings.items()
        if ".follows." not in key or causes.count(key.rpartition(".")[2]) > 1
    }
    sections = nested.nest(rounded)
    ordered = dict(sorted(sections.items(), key=lambda item: item[0] == "vary"))
    comment = f"# {FITTED}. Each range under vary is a 95% interval,\n"
    comment += "# and keys that follow the same cause are drawn together.\n"
    return comment + to_yaml(ordered or {"robot": {}})


def summary(findings: Findings, errors: pd.DataFrame, resampling: str) -> str:
    """What the terminal shows: the columns, the parameters and the errors."""
    parameters, scores = [], []
    for row in findings.estimates:
        factor, unit = handy(row.unit, row.value)
        found = with_interval(*(factor * x for x in (row.value, row.low, row.high)), most=5)
        if not row.determined:
            found = "none seen" if row.note == ABSENT else "undetermined", ""
        parameters.append((row.parameter, unit, plain(factor * row.nominal, 4), *found))
    overall = errors.drop_duplicates(["signal", "stage"])  # all runs come first
    for (signal, given), rows in overall.groupby(["signal", "unit"], sort=False):
        factor, unit = handy(str(given), rows["rms"].min())
        scores += [
            (
                signal,
                measure,
                unit,
                *(plain(factor * x) if x == x else "none" for x in rows[measure]),
            )
            for measure in ("rms", "max")
        ]
    notes = [
        f"{row.parameter}: {row.note}."
        for row in findings.estimates
        if row.note not in ("", ABSENT)
    ]
    if findings.comparisons[0].fit.replicates:
        notes.insert(0, f"Intervals come from leaving out each of {resampling} in turn.")
    parts = [
        *_column_blocks(findings.logs),
        format_table(("parameter", "unit", "nominal", "fitted", "95% interval"), parameters, 2),
        "\n".join(map(paragraph, notes)),
        format_table(("error", "", "unit", "nominal", "fitted", "held out"), scores, 3),
    ]
    return "\n\n".join(parts) + "\n"


def _column_blocks(logs: Sequence[Log]) -> Iterator[str]:
    """A table for each set of logs that were read alike."""
    alike: dict[Any, list[Log]] = {}
    for log in logs:
        alike.setdefault(tuple(log.readings), []).append(log)
    for readings, group in alike.items():
        others = f" and {len(group) - 1} more" if len(group) > 1 else ""
        table = format_table(("column", "read as", "unit", "why"), readings, 4, remarks=True)
        notes = [paragraph(f"{log.name}: {note}.") for log in group for note in log.notes]
        yield "\n".join([f"{group[0].name}{others}:", table, *notes])
