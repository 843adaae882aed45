"""What reaches the terminal: it fits, says no more than is known, and never costs a result."""

import io
import json
import shlex
import sys

import numpy as np
import pytest
import simulated_logs

import wmrbatch
from wmrbatch.cli import main
from wmrbatch.errors import RunWarning
from wmrbatch.report import command as report
from wmrbatch.runs import figures, terminal
from wmrbatch.studies.tune import comparison, records, search, wording

pytestmark = pytest.mark.long

SHORT = "tune.trials=16 tune.robust=false rollouts=16 sim_time=1 report=false"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def test_a_long_list_of_files(run, tmp_path):
    names = [f"a problem with a long name, number {k}.yaml" for k in range(30)]
    for k, name in enumerate(names):
        (tmp_path / name).write_text(f"controller: {{kx: {k}}}")
    status, text, _ = run(f"simulate 'problem=[{','.join(names)}]' --cfg job")
    assert status == 0 and "kx: 29" in text
    for key in ("simulate problem", "identify log.files", "simulate -m seed=1,2 out", "export run"):
        status, _, errors = run(f"{key}={'x' * 300}")
        assert status == 2 and "Traceback" not in errors, key


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_any_standard_output_will_do(run, monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    for line in (f"tune {SHORT} out=路", "simulate --help system=haptic"):
        assert run(line)[0] == 0
    print(wmrbatch.load("路")["路"], flush=True)
    assert b" -> " in stream.buffer.getvalue() and rb"\u8def" in stream.buffer.getvalue()


def test_scenarios_have_names_of_one_line_and_labelled_figures(run, tmp_path):
    (tmp_path / "p.yaml").write_text(
        "tune:\n  limits: {jitter: 30}\n  scenarios:\n    - name: |\n        wet\n        floor\n"
        "    - {name: dry, goal: [2, -1, 0]}\n"
    )
    status, text, _ = run(f"tune problem=p.yaml {SHORT}")
    assert status == 0 and "objective in wet floor" in text
    assert "over all scenarios" in text and "limit, in the worst case" in text


def test_a_finished_search_outlives_a_fault_in_showing_it(tmp_path, monkeypatch):
    for module, name in ((records, "summary"), (report, "stored_document")):
        monkeypatch.setattr(module, name, lambda *_: 1 / 0)
    tune = {"trials": 16, "robust": False}
    with pytest.warns(RunWarning) as said:
        result = wmrbatch.tune(tune=tune, rollouts=16, sim_time=1, out=tmp_path)
    assert sum("ZeroDivisionError" in str(x.message) for x in said) == 2
    assert result.info["status"] == "finished" and str(result) == result.info["tuning"]["headline"]
    (gains,) = wmrbatch.export(tmp_path, format="json")
    assert json.loads(gains.read_text())["controller"]["kx"] != 2


def test_ctrl_c_says_once_how_to_carry_on(run, monkeypatch):
    scores = iter([search.score])
    monkeypatch.setattr(search, "score", lambda *given: next(scores, interrupt)(*given))

    def interrupt(*_):
        raise KeyboardInterrupt

    status, _, errors = run(f"tune {SHORT} tune.population=8 out=run")
    assert status == 1 and errors.count("out=run") == 1


def test_tables_fit_80_columns(run, tmp_path):
    steps = np.repeat([0, 90, 250, -60], 50)
    simulated_logs.motor(np.random.default_rng(1), steps, 0.05).to_csv("log.csv", index=False)
    for line in (
        "simulate rollouts=16",
        "margins",
        "tune tune.trials=16 rollouts=16",
        "identify model=motor log.files=log.csv",
    ):
        _, text, _ = run(f"{line} report=false")
        assert 40 < max(map(len, text.splitlines())) <= 80, line
    rows = [("k" * 70, 1.0, "x " * 50), ("short", 123456.0, "")]
    text = terminal.format_table(("name", "a wide heading", ""), rows, remarks=True)
    assert max(map(len, text.splitlines())) <= 80 and text.count("x") == 50 and "k" * 70 in text


def test_a_multirun_compares_like_with_like(run):
    quick = "rollouts=16 sim_time=2 report=false"
    _, text, _ = run(f"simulate -m noise_scale=0.5,2 estimator.type=dr,kf {quick}")
    assert text.count("95% interval") == 1 and "position_rmse [mm]" in text
    assert "With noise_scale=0.5, run 1" in text and "With noise_scale=2, run 3" in text
    _, text, _ = run(f"simulate -m noise_scale=0.5,2 {quick}")
    assert "goes from" in text and "lowest" not in text
    assert "easiest" in run(f"simulate grid.noise_scale=[1,2] {quick}")[1]


def test_the_list_form_of_vary_has_its_own_row(tmp_path):
    vary = {"robot.slip_r": [0, 0.2], "robot.wheel_radius": [0.014, 0.016]}
    wmrbatch.simulate(vary=vary, rollouts=4, sim_time=1, out=tmp_path, report=False)
    rows = report.stored_document(tmp_path, tmp_path).answer[-1].rows
    assert [row[0] for row in rows] == list(vary) and rows[1][2] == "low 0.014, high 0.016"


@pytest.mark.parametrize(
    ("estimate", "expected"),
    [
        ((31.8123, 31.7801, 31.8445), ("31.81", "± 0.03")),
        ((5.4321, 5.2921, 5.5721), ("5.43", "± 0.14")),
        ((1234.5, 834.5, 1634.5), ("1200", "± 400")),
        ((0.8779, 0.84, 0.897), ("0.878", "0.840 to 0.897")),
        ((2.347e-7, 2.307e-7, 2.387e-7), ("2.35e-07", "± 4e-09")),
        ((8.56341, 8.56340, 8.56342), ("8.563", "± 0.001")),
        ((14.54, 14.54, 14.54), ("14.54", "")),
        ((np.inf, np.nan, np.nan), ("inf", "")),
    ],
)
def test_digits_follow_the_interval(estimate, expected):
    assert figures.with_interval(*estimate) == expected


def test_no_interval_is_impossible():
    values = np.zeros((2, 1, 64))
    values[0, 0, :2] = 0.3
    found = comparison.paired(values, "mean")
    row = comparison.Comparison("all", "saturation_share", "", "mean", *found, "same")
    assert row.start.low == 0 and "%" not in wording.change(row)
    assert figures.mean_of({"mean": 1, "ci_low": -2, "ci_high": 4, "min": 0}) == ("1.0", "0 to 4.0")
