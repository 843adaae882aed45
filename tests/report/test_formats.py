"""The files of a report: the page in a real browser, the PDF, the figures and the animations."""

import contextlib
import math
import re
import shutil
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from PIL import Image
from report_tools import artist, document, drawn, picture_texts

import wmrbatch
from wmrbatch import InputError, RunWarning

pytestmark = pytest.mark.long

NAME = "<script>alert(1)<\\script> $x$ &amp; <img src=x onerror=alert(2)>"
OBSTACLE = {"type": "box", "center": [1.5, 0.0], "size": [0.25, 0.5]}
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    out = tmp_path_factory.mktemp("runs") / NAME
    return wmrbatch.simulate(rollouts=32, environment={"obstacles": [OBSTACLE]}, out=out)


@pytest.fixture(scope="module")
def wall(tmp_path_factory):
    return wmrbatch.simulate(system="haptic_wall", rollouts=4, out=tmp_path_factory.mktemp("wall"))


@contextlib.contextmanager
def opened(path):
    """The page in an offline browser, which must see no error, dialog or other request."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("no chromium on PATH; .ci/run shows how to install it")
    playwright = pytest.importorskip("playwright.sync_api")
    faults = []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=FLAGS)
        page = browser.new_context(offline=True).new_page()
        page.set_default_timeout(120_000)
        page.on("console", lambda x: x.type == "error" and faults.append(x.text))
        page.on("pageerror", faults.append)
        page.on("dialog", lambda x: (faults.append(x.message), x.dismiss()))
        page.on("request", lambda x: x.is_navigation_request() or faults.append(x.url))
        page.goto(path.as_uri())
        yield page, playwright.expect
        browser.close()
    assert faults == []


def world_points(page, selector):
    """The corners of a shape in the map's overlay, in metres."""
    x0, x1, y0, y1 = page.locator("svg.scene").evaluate("x => JSON.parse(x.dataset.limits)")
    points = page.locator(f"svg.scene {selector}").first.get_attribute("points")
    shares = np.array([point.split(",") for point in points.split()], float) / 1000
    return shares * (x1 - x0, y0 - y1) + (x0, y1)


def test_the_page_plays_offline_and_its_name_stays_text(robot):
    halfway = robot.trajectories.query("rollout == 0 and step == 300").iloc[0]
    with opened(robot.folder / "report.html") as (page, expect):
        assert page.inner_text("h1") == NAME
        assert NAME in page.inner_text("#command")
        assert page.locator("img").evaluate_all(
            "xs => xs.length > 20 && xs.every(x => x.naturalWidth)"
        )

        page.get_by_label("Time").fill("500")
        shown = [float(x) for x in re.findall(r"-?\d+\.\d+", page.inner_text("output"))]
        assert shown[:3] == pytest.approx([3.0, halfway.x, halfway.y], abs=0.01)
        nose, *_ = body = world_points(page, "polygon.true")
        assert body.mean(axis=0) == pytest.approx([halfway.x, halfway.y], abs=0.02)
        heading = math.atan2(*(nose - body[1:].mean(axis=0))[::-1])
        assert heading == pytest.approx(halfway.theta, abs=0.1)
        assert float(page.locator("svg.time line").first.get_attribute("x1")) == pytest.approx(500)

        page.get_by_label("Rollout to play").select_option(index=1)
        assert np.abs(world_points(page, "polygon.true") - body).max() > 1e-3
        page.get_by_label("Speed").first.select_option("0.1")
        page.get_by_role("button", name="Play").click()
        expect(page.get_by_label("Time")).not_to_have_value("500", timeout=60_000)
        page.get_by_role("button", name="Pause").click()
        paused = page.inner_text("output")
        page.wait_for_timeout(200)
        assert page.inner_text("output") == paused


def test_the_linkage_moves_with_the_slider(wall):
    last = wall.trajectories.query("rollout == 0").iloc[-1]
    with opened(wall.folder / "report.html") as (page, _):
        assert "assumed, not measured" in page.inner_text(".warning")
        page.get_by_label("Time").fill("1000")
        joints = world_points(page, "polyline")
    expected = [(0, 0), (last.elbow1_x, last.elbow1_y), (last.x, last.y)]
    assert joints[:3] == pytest.approx(np.array(expected), abs=1e-5)


def test_the_wall_has_its_force_against_penetration_and_its_voltage_limits(wall):
    page = document(wall.folder)
    axes = drawn(page, "Force against penetration")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("penetration [m]", "force [N]")
    depth, force = artist(axes, "rollout 0").get_xydata()[-1]
    assert force / depth == pytest.approx(wall.config["controller"]["stiffness"], rel=0.05)
    assert drawn(page, "Voltage").get_ylim()[1] > wall.config["robot"]["max_voltage"]


def test_the_map_has_equal_aspect_and_all_that_is_on_it(robot):
    page = document(robot.folder)
    axes = drawn(page, "Map")
    origin, across, up = axes.transData.transform([(0, 0), (1, 0), (0, 1)])
    assert (across - origin)[0] == pytest.approx((up - origin)[1])
    worst = robot.rollouts.position_rmse.idxmax()
    assert set(axes.get_legend_handles_labels()[1]) == {
        *("true, rollout 0", "7 more", "noise-free", f"worst, rollout {worst}"),
        *("estimated", "reference", "obstacle", "waypoints"),
    }
    corners = artist(axes, "obstacle").get_paths()[0].vertices
    assert [*corners.min(axis=0), *corners.max(axis=0)] == [1.375, -0.25, 1.625, 0.25]
    wheel = drawn(page, "Right wheel").get_legend_handles_labels()[1]
    assert wheel[:3] == ["commanded", "true", "measured"]


def test_a_heading_does_not_jump_when_the_robot_turns_past_half_a_turn(tmp_path):
    wmrbatch.simulate(system="open_loop", rollouts=8, report=False, out=tmp_path)
    axes = drawn(document(tmp_path), "Heading")
    for label in ("true", "estimated", "reference", "noise-free"):
        heading = artist(axes, label).get_ydata()
        assert np.ptp(heading) > 2 * math.pi
        assert np.abs(np.diff(heading)).max() < 1
    assert np.abs(np.diff(artist(axes, "5–95%").get_paths()[0].vertices[:, 1])).max() < 2


def test_redrawing_needs_no_jax_and_gives_the_same_page(robot, tmp_path):
    code = (
        "import sys, wmrbatch; wmrbatch.write_report(sys.argv[1], out=sys.argv[2]);"
        "assert not {'jax', 'matplotlib.pyplot', 'optuna', 'plotly'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, robot.folder, tmp_path], check=True)
    assert (tmp_path / "report.html").read_bytes() == (robot.folder / "report.html").read_bytes()


def test_without_a_report_nothing_of_it_is_imported(tmp_path):
    code = (
        "import sys, wmrbatch; wmrbatch.simulate(rollouts=2, report=False, out=sys.argv[1]);"
        "assert not {'matplotlib', 'jinja2', 'wmrbatch.report'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)
    assert not (tmp_path / "report.html").exists()


def test_the_hosts_matplotlib_settings_are_neither_used_nor_changed(wall, tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "savefig.bbox": "tight", "font.size": 30}):
        before = dict(dict.items(matplotlib.rcParams))
        (path,) = wmrbatch.write_report(wall.folder, out=tmp_path)
        assert dict(dict.items(matplotlib.rcParams)) == before
    assert path.read_bytes() == (wall.folder / "report.html").read_bytes()


def test_pdf_and_png_have_every_chart(robot, tmp_path):
    pdf, *figures = wmrbatch.write_report(robot.folder, format=["pdf", "png"], out=tmp_path)
    charts = document(robot.folder).charts
    assert len(set(figures)) == len(charts)
    assert Image.open(tmp_path / "figures/motion-map.png").size == (1600, 1120)
    cells = sum(math.prod(chart.size) for chart in charts)
    assert len(re.findall(rb"/Type /Page\b", pdf.read_bytes())) > cells / 8


def test_the_gif_shows_the_robot_moving_in_real_time(tmp_path):
    robot = wmrbatch.simulate(sim_time=2.5, planner={"time": 2.5}, out=tmp_path, report=False)
    with Image.open(wmrbatch.write_report(robot.folder, format="gif", out=tmp_path)[0]) as gif:
        assert (gif.n_frames - 1) * gif.info["duration"] == 1000 * robot.config["sim_time"]
        reach = []
        for frame in (0, gif.n_frames // 2, gif.n_frames - 1):
            gif.seek(frame)
            on_map = np.asarray(gif.convert("RGB"), int)[45:450, :500]
            reach.append(np.nonzero(on_map[..., 2] - on_map[..., 0] > 80)[1].max())  # of blue
    assert reach[0] + 100 < reach[1] < reach[2] - 100


def test_the_3d_animation_stands_alone_and_moves(robot, tmp_path):
    pytest.importorskip("plotly")
    (path,) = wmrbatch.write_report(robot.folder, format="3d", out=tmp_path)
    assert path.stat().st_size < 10e6
    last = robot.trajectories.query("rollout == 0").iloc[-1]
    with opened(path) as (page, _):
        page.wait_for_function("animation._transitionData?._frames.length > 100")
        assert page.locator(".gtitle").text_content().startswith(NAME)
        assert page.locator(".legendtext").all_text_contents()[:3] == [
            "true",
            "estimated",
            "reference",
        ]
        page.evaluate("Plotly.animate(animation, ['149']).then(() => 0)")
        body = np.array(page.evaluate("[animation.data[0].x, animation.data[0].y]"))
    assert body.mean(axis=1) == pytest.approx([last.x, last.y], abs=0.02)


def test_3d_without_its_extra_says_what_to_install(robot, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    with pytest.raises(InputError, match=r'pip install ".\[3d\]"'):
        wmrbatch.write_report(robot.folder, format=["html", "3d"], out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_plan_is_drawn_without_simulating(cli, tmp_path):
    (tmp_path / "robot.yaml").write_text(
        "start: [1000, 0, 0]\ngoal: [1003, 0, 0]\nplanner: {waypoints: [], time: 4}\n"
    )
    done = cli("report", "problem=robot.yaml", "robot.max_wheel_speed=10", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "no gains can follow it" in done.stderr
    (path,) = tmp_path.glob("outputs/*/*")
    assert "The path is 3 m long and takes 4 s" in path.read_text(encoding="utf-8")
    assert {"Planned heading", "Planned curvature", "Planned speed", "1002"} <= set(
        picture_texts(path)
    )


def test_a_plan_does_not_replace_a_runs_report(robot):
    with pytest.raises(InputError, match="holds a run"):
        wmrbatch.write_report(None, system="diffdrive", out=robot.folder)


@pytest.mark.parametrize(
    "system", ["haptic", "haptic_wall", "line_follow", "go_to_pose", "mecanum"]
)
def test_every_system_has_a_plan_to_draw(system, tmp_path):
    (path,) = wmrbatch.write_report(None, system=system, out=tmp_path)
    assert {"x [m]", "y [m]"} <= set(picture_texts(path))


def test_a_plans_warnings_reach_python_too(tmp_path):
    with pytest.warns(RunWarning, match="longer than sim_time"):
        wmrbatch.write_report(None, planner={"time": 9}, out=tmp_path)
