import codecs
import re

import cases
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import wmrbatch
from wmrbatch.settings import nested
from wmrbatch.settings.config import resolve
from wmrbatch.settings.request import Request
from wmrbatch.settings.yaml_file import read_yaml, to_yaml
from wmrbatch.studies.monte_carlo.settings import RunSettings

CLEAN = """\
# Schlupf ± 10 %, gemessen bei 20 °C
sim_time: 5.0
time_step: 0.01
start: [0.0, 0.0, 0.0]
goal: [2.0, 1.0, 1.57]
planner:
  waypoints:
  - [0.5, 0.0, -1.57]
  - [1.0, 0.5]
  time: 4.0
controller:
  gains: [5.0, 6.0, 3.0, 0.4, 0.5, 0.2, 0.3]
robot:
  wheel_radius: 0.016
  base_diameter: 0.089
  max_wheel_speed: 500.0
estimator:
  type: kf
  noise_pos: 0.001
"""
FORK = """\
goal: [1.0, 1.0, 0.0]
min_distance_to_goal: 0.0
environment: {min: [-5, -5], max: [5, 5], obstacles: [], output: [{name: trajectory}]}
controllers:
  lyapunov:
    gains: [1, 2, 3, 4, 5, 6, 7]
  mpc:
robotcfg:
  type: differential_drive
  max_vel_leftwheel: 157.08
  min_vel_leftwheel: 0.0
  max_vel_rightwheel: 77.08
  min_vel_rightwheel: -15
"""
seeded = settings(
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def configure(**given):
    return resolve(Request("simulate", nested.nest(given)), RunSettings)


@pytest.fixture
def read(tmp_path):
    def read(content, **given):
        path = tmp_path / "mon robot, é.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return configure(problem=path, **given)

    return read


def test_a_clean_file_gives_its_values(read):
    config = read(CLEAN)
    params = config.problem.params
    assert config.warnings == ()
    assert [tuple(knot) for knot in params.planner.waypoints] == [(0.5, 0, -1.57), (1, 0.5, None)]
    gains = params.controller
    assert (gains.kx, gains.ky, gains.kp_l, gains.ki_r, gains.ki_l) == (5, 6, 0.5, 0.2, 0.3)
    assert params.estimator.wheel_radius == 0.016
    assert params.robot.time_constant == params.robot.slip_r == 0


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp850")),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        "# 車輪の半径\n".encode("shift_jis") + CLEAN.encode("ascii", "ignore"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\t\n"),
        CLEAN.replace("4.0", "4.0\t# s"),
        CLEAN.replace(": ", ":\xa0").replace("-1.57", "\u22121.57"),
        f"---\n{CLEAN}...\n",
        CLEAN.replace("0.001", "1e-3").replace("500.0", ".5e3"),
        CLEAN.replace(".0,", ",").replace("500.0", "0500"),
        CLEAN.replace("0.016", '"0.016"').replace("[5.0", "['5.0'"),
        CLEAN.replace("kf", "KF"),
        CLEAN.replace("robot:\n  wheel_radius", "robot:\n  <<: {slip_r: 0}\n  wheel_radius"),
        CLEAN + "environment:\n",
    ],
    ids=lambda _: "",
)
def test_a_file_gives_the_same_however_it_was_saved(read, content):
    assert read(content).to_plain() == read(CLEAN).to_plain()


@pytest.mark.parametrize("waypoints", ["  waypoints: []\n", "  waypoints:\n", ""])
def test_no_waypoints_means_none(read, waypoints):
    content = re.sub(r"  waypoints:\n(  - .*\n)*", waypoints, CLEAN)
    assert read(content).problem.params.planner.waypoints == ()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("# nothing\n", "is empty"),
        ("- 1\n- 2\n", "expected 'key: value'"),
        (bytes(range(256)), "not a text file"),
        (CLEAN.replace("  time:", "\ttime:"), "line 10: a tab"),
        (CLEAN.replace("0.016", "0,016"), "line 14: robot.wheel_radius.*decimal comma"),
        ("robot: {wheel_radius: 0,016}", "line 1: robot.wheel_radius: a decimal comma"),
        ("goal: [2,5, 1]", "line 1: goal: .*decimal comma"),
        ("goal: [2,5, 1.0]", "line 1: goal: .*decimal comma"),
        (CLEAN + "sim_time: 6\n", "line 20: sim_time: duplicate key, first set on line 2"),
        (CLEAN.replace("[1.0, 0.5]", "[1.0, 0.5"), "line 10: not valid YAML.*line 9"),
        (CLEAN.replace("_radius", "_raduis"), "line 14.*Did you mean 'robot.wheel_radius'"),
        (CLEAN.replace("goal", "gaol"), "line 5.*Did you mean 'goal'"),
        (CLEAN.replace("gains", "gians"), "Did you mean 'controller.gains'"),
        (CLEAN.replace("kf", "ukf"), "line 18: estimator.type.*Choices: dr, kf"),
        (CLEAN.replace("0.016", "-0.016"), "line 14: robot.wheel_radius must be above 0"),
        (CLEAN.replace("0.016", ".nan"), "robot.wheel_radius must be a number"),
        (CLEAN.replace("0.016", "true"), "robot.wheel_radius must be a number"),
        (CLEAN.replace("0.016", ""), "robot.wheel_radius has no value"),
        (CLEAN.replace("[1.0, 0.5]", "[1.0]"), r"planner.waypoints.1 must be \[x, y\] or"),
        (CLEAN.replace(", 0.3]", ", 0.3, 1]"), "controller.gains must list seven"),
        ("environment: {obstacles: [{center: [1, 1]}]}", "environment.obstacles.0.size"),
        ("environment: {obstacles: [{type: sphere}]}", "Choices: box"),
        ("controllers:\n  mpc:\n", "no controller 'mpc'. Choices: lyapunov"),
        ("robotcfg: {type: ackermann}", "robot.type.*ackermann"),
        ("name: build\njobs: {}\n", "none of its keys is ours"),
        ("system: {_target_: os.system}", "is data"),
        ("robot: {_target_: os.system}", "is data"),
        ("sim_time: ${oc.env:HOME}", "not expanded"),
        ("sim_time: !!python/object/apply:os.getpid []", "line 1: sim_time: the tag"),
        ("a: " + "[" * 5000 + "]" * 5000, "nested deeper than 32"),
        ("a: &a [*a]", "exceeds 32 levels"),
        (
            "a0: &a0 [1, 1]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(28)),
            "exceeds 200,000 values",
        ),
        ("#" * 2_000_000, "2.0 MB; the limit is 1 MB"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(read, content, message):
    with pytest.raises(wmrbatch.InputError, match=f"(?s)mon robot, é.yaml.*{message}"):
        read(content)


def test_a_forks_file_is_read_with_one_warning(read):
    config = read(FORK)
    params = config.problem.params
    assert params.robot.limits == ((-15, 77.08), (0, 157.08))
    assert (params.controller.kx, params.controller.ki_l) == (1, 7)
    (warning,) = config.warnings
    for key in ("min_distance_to_goal", "environment.output", "controllers.mpc"):
        assert key in warning


def test_a_file_cannot_choose_where_a_run_writes(read):
    config = read("sim_time: 2\nout: elsewhere\nbackend: ray\n")
    assert (config.out, config.settings.backend) == (None, "local")
    assert "out, backend" in config.warnings[0]


def test_later_layers_win(tmp_path):
    first = cases.write(cases.SLALOM, tmp_path / "first.yaml")
    second = cases.write({"controller": {"kx": 8, "ky": 9}, "seed": 4}, tmp_path / "second.yaml")
    config = configure(problem=[first, second], controller={"ky": 2}, **{"start.theta": 1})
    gains = config.problem.params.controller
    assert (gains.kx, gains.ky, gains.ktheta, config.settings.seed) == (8, 2, 3.5, 4)
    assert tuple(config.problem.params.start) == (0, 0, 1)


def test_a_file_may_name_a_built_in_system(read):
    assert read("system: haptic\nsim_time: 1").system_name == "haptic"
    with pytest.raises(wmrbatch.InputError, match="this file is for haptic"):
        read("system: haptic\nsim_time: 1", system="diffdrive")


def test_the_resolved_configuration_repeats_itself(read):
    plain = read(FORK, rollouts=7).to_plain()
    again = read(to_yaml(plain))
    assert (again.to_plain(), again.warnings) == (plain, ())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sim_time": 1e6}, r"1e\+08 steps; the limit is 5,000,000. Lower sim_time"),
        ({"time_step": 7}, "time_step=7 is longer than sim_time"),
        ({"rollouts": 2.5}, "rollouts must be a whole number"),
        ({"precision": 16}, "Choices: 32, 64"),
        ({"kx": 3}, "Did you mean 'controller.kx'"),
        ({"robot.min_wheel_speed": 200}, "robot.min_wheel_speed"),
        ({"planner.waypoints": [[0, 1]] * 1001}, "1,001 items; the limit is 1,000"),
        ({"goal": [1e20, 0]}, "goal.x"),
    ],
)
def test_settings_past_their_limits_are_refused(given, message):
    with pytest.raises(wmrbatch.InputError, match=message):
        configure(**given)


plain_data = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text("ab1e.-: #"),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text("abc", min_size=1), inner),
    max_leaves=12,
)


@seeded
@given(plain_data)
def test_what_is_written_is_read_back(tmp_path, value):
    path = tmp_path / "data.yaml"
    path.write_text(to_yaml({"key": value}))
    assert read_yaml(path, "problem").settings == {"key": value}


@seeded
@given(st.sampled_from([*nested.flatten(cases.SLALOM), *cases.SLALOM]), plain_data)
def test_any_value_at_any_key_is_taken_or_refused_clearly(read, key, value):
    problem = nested.merge(cases.SLALOM, nested.nest({key: value}))
    try:
        config = read(yaml.safe_dump(problem))
    except wmrbatch.InputError as error:
        assert key.split(".")[0] in str(error)
    else:
        assert all(abs(column).max() < 1e30 for column in config.problem.reference.values())


@seeded
@given(st.integers(0, len(CLEAN)), st.integers(0, 3), st.text("\t\n :,-[]{}&*!'\"#%1.", max_size=3))
def test_any_slip_of_the_fingers_is_taken_or_refused_clearly(read, at, removed, typed):
    try:
        config = read(CLEAN[:at] + typed + CLEAN[at + removed :])
    except wmrbatch.InputError as error:
        assert re.search("é.yaml|time", str(error))
    else:
        assert config.problem.params.robot.wheel_radius > 0
