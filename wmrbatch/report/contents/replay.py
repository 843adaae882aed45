"""The report of one replayed rollout."""

from wmrbatch.report import wording
from wmrbatch.report.contents import common
from wmrbatch.report.contents.movement import motion_sections, read_motion
from wmrbatch.report.document import Document, Table, Verdict
from wmrbatch.report.source import RunFolder
from wmrbatch.runs.figures import handy


def document(run: RunFolder) -> Document:
    """The rollout's metrics and motion, beside the run without noise."""
    replay, study = run.info["replay"], run.info["study"]
    (row,) = run.table("rollouts").to_dict("records")
    page = common.begin(run, f"seed {study['seed']}")

    which = f"Rollout {row['rollout']}" + (
        f" of point {row['point']}" if study["points"] > 1 or row["point"] else ""
    )
    name = next(iter(run.metrics))
    found = f"has {name} {wording.measured(row[name], run.unit(name))}"
    text = f"{which} in {replay['run']} {'diverged' if row['diverged'] else found}"
    text += ", as stored." if replay["matches"] else ", which is not what was stored."
    page.verdicts = [Verdict(text, "bad" if row["diverged"] or not replay["matches"] else "plain")]

    own = {key: row[key] for key in (*study["point_keys"], *study["draw_keys"])}
    metrics = []
    for name in run.metrics:
        factor, unit = handy(run.unit(name), row[name])
        metrics.append((name, unit, wording.number(factor * row[name] if unit else row[name])))
    page.answer = [
        *common.parameter_table(run, "Its parameters", run.info.get("gains", {}) | own),
        Table("Metrics", ("metric", "unit", "value"), metrics, labels=2),
    ]
    page.sections = motion_sections(read_motion([(run, row["point"], "")]))
    return page
