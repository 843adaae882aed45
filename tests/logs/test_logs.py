"""Logs as they are really saved give the same signals as a clean one, or a clear refusal."""

import numpy as np
import pandas as pd
import pytest

from wmrbatch.errors import InputError
from wmrbatch.logs.files import read_tables
from wmrbatch.logs.quantities import Quantity
from wmrbatch.logs.recordings import Need, recordings
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.signals import read_log
from wmrbatch.settings import typed

QUANTITIES = (
    Quantity("x", "position"),
    Quantity("theta", "angle", "yaw"),
    Quantity("wheel_l", "speed", "rpm_l"),
    Quantity("wheel_cmd_l", "speed"),
    Quantity("ticks_r", "ticks"),
)
NEEDS = [Need([["x"], ["wheel_l"], ["ticks_r"]])]
NEEDS += [Need([[quantity.name]], optional=True) for quantity in QUANTITIES]
T = np.arange(40) * 0.025
X = np.round(1.25 + np.sin(T), 6)
THETA = np.round(8 * T, 6)
ROWS = [f"{t:.3f},{x:.6f},{theta:.6f}" for t, x, theta in zip(T, X, THETA, strict=True)]
CLEAN = "\n".join(["t,x,theta", *ROWS, ""])


@pytest.fixture
def read(tmp_path):
    def read(content, name="log.csv", **settings):
        if isinstance(content, pd.DataFrame):
            (content.to_parquet if "parquet" in name else content.to_csv)(
                tmp_path / name, index=False
            )
        else:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        settings = typed.build(LogSettings, {"files": str(tmp_path / name), **settings})
        runs = recordings(read_tables(settings), QUANTITIES, NEEDS, settings)
        return read_log(runs[0], settings)

    return read


def assert_clean(log, rows=slice(None)):
    for name, values in {"x": X, "theta": THETA}.items():
        np.testing.assert_allclose(log.signals[name].t, T[rows], atol=1e-9)
        np.testing.assert_allclose(log.signals[name].values, values[rows], atol=1e-9)


def with_rows(rows):
    return "\n".join(["t,x,theta", *rows, ""])


SAME = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(","))
        for line in CLEAN.splitlines()
    ),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "code page": ("Prüfstand 2\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "title": "Run 3, floor B, second try\n\n" + CLEAN,
    "padded title": "Run 3,,\nrate,40,\n,,\n" + CLEAN,
    "comments": "# robot 2, 40 Hz\n" + CLEAN.replace(ROWS[9], "# pause, 1, 2\n" + ROWS[9]),
    "commented header": "# " + CLEAN,
    "line of units": CLEAN.replace("theta\n", "theta\ns,m,rad\n"),
    "line of some units": CLEAN.replace("theta\n", "theta\ns,-,-\n"),
    "blank rows": CLEAN.replace("\n", "\n\n") + ",,\n",
    "repeated header": with_rows([*ROWS[:20], "t,x,theta", *ROWS[20:]]),
    "serial message": with_rows([*ROWS[:20], "battery low", *ROWS[20:]]),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "no last newline": CLEAN.rstrip(),
    "repeated row": with_rows([*ROWS[:20], *ROWS[19:]]),
    "out of order": with_rows([*ROWS[:20], ROWS[21], ROWS[20], *ROWS[22:]]),
    "newest first": with_rows(ROWS[::-1]),
    "text column": "\n".join(["mode,t,x,theta", *(f"auto,{row}" for row in ROWS)]),
    "capitals and units": CLEAN.replace("t,x,theta", "Time (s),X [m],Yaw_rad"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_any_way_of_saving_gives_the_same_signals(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize("lost", [6, 8, 9, 12, 20])
def test_a_cut_off_last_line_is_dropped_and_reported(read, lost):
    log = read(CLEAN.replace(ROWS[-1], "0.975,2.077702,17.80000").rstrip()[:-lost])
    assert_clean(log, slice(-1))
    assert log.notes == ["dropped the cut-off line 41"]


def test_a_file_without_a_header_is_read_by_position(read):
    assert_clean(read("\n".join(f"7,{row}" for row in ROWS), columns=["_", "t", "x", "theta"]))


def test_the_column_numbers_that_pandas_writes_are_no_data(read):
    assert_clean(read(pd.DataFrame(np.column_stack([T, X, THETA])), columns=["t", "x", "theta"]))


def test_pairs_name_the_headers_that_are_not_known(read):
    assert_clean(read(CLEAN.replace("t,x,", "clock,east,"), columns={"t": "clock", "x": "east"}))


@pytest.mark.parametrize("name", ["log.csv", "log.parquet"])
def test_dates_are_a_time_axis(read, name):
    stamps = pd.Timestamp("2025-03-01 23:59:59.5") + pd.to_timedelta(np.arange(40) * 25, "ms")
    assert_clean(read(pd.DataFrame({"timestamp": stamps, "x": X, "theta": THETA}), name))


def test_units_come_from_the_header_or_the_settings(read):
    wrapped = (np.degrees(THETA) + 180) % 360 - 180
    frame = pd.DataFrame({"time_ms": 5000 + T * 1000, "x_mm": X * 1000, "yaw (°)": wrapped})
    assert_clean(read(frame))
    units = {"time": "ms", "position": "mm", "angle": "deg"}
    log = read(frame.set_axis(["t", "x", "theta"], axis=1), units=units)
    assert_clean(log)
    assert log.readings[0] == ("t", "t", "ms", "log.units.time")


@pytest.mark.parametrize(
    ("header", "name", "value"),
    [
        ("omega_l_meas", "wheel_l", 60),
        ("omega_l_cmd", "wheel_cmd_l", 60),
        ("LeftSpeed [rad/s]", "wheel_l", 60),
        ("rpm_left", "wheel_l", 2 * np.pi),
        ("left_wheel_speed_deg_s", "wheel_l", np.pi / 3),
        ("x_raw", "x", 60),
    ],
)
def test_real_headers(read, header, name, value):
    log = read(pd.DataFrame({"ts": T, header: 60, "x_ref": 1, "ticks_r": 0}), ticks_per_turn=1)
    assert list(log.signals) == [name] + ["ticks_r"] * ("cmd" in name)
    np.testing.assert_allclose(log.signals[name].values, value)
    assert log.readings[2].reason == "not used"


def test_ticks_per_sample_and_an_overflowing_counter_give_one_angle(read):
    steps = np.append(0, np.full(39, 3000))
    counter = (np.cumsum(steps) + 2**15) % 2**16 - 2**15
    for ticks, unit in ((steps, "per_sample"), (counter, "cumulative")):
        frame = pd.DataFrame({"t": T, "ticks_r": ticks})
        log = read(frame, ticks_per_turn=6000, units={"ticks": unit}, flip=["ticks_r"])
        np.testing.assert_allclose(log.signals["ticks_r"].values, -np.pi * np.arange(40))


def test_rows_with_one_time_lose_no_ticks(read):
    frame = pd.DataFrame({"t": np.repeat(T, 2), "ticks_r": np.tile([1, 2], 40)})
    assert read(frame, ticks_per_turn=2 * np.pi).signals["ticks_r"].values[-1] == pytest.approx(119)


def test_sparse_rows_keep_each_sensor_on_its_own_times(read):
    poses = pd.DataFrame({"t": T, "x": X, "theta": THETA})
    wheels = pd.DataFrame({"t": np.arange(100) * 0.01 + 0.003, "wheel_l": 5.0})
    log = read(pd.concat([poses, wheels]).sort_values("t"))
    assert_clean(log)
    np.testing.assert_allclose(log.signals["wheel_l"].t, wheels["t"])


def test_a_comma_that_could_group_thousands_is_not_guessed(read):
    text = "t_ms\tx\n" + "".join(f"{10 * i}\t1,{200 + i}\n" for i in range(20))
    with pytest.raises(InputError, match=r"line 2, x: '1,200'.*log\.decimal"):
        read(text)
    assert read(text, decimal="comma").signals["x"].values[0] == 1.2
    assert read(text, decimal="point").signals["x"].values[0] == 1200


REFUSED = {
    "empty": ("", {}, "no rows of numbers"),
    "header only": ("t,x,theta\n", {}, "no rows of numbers"),
    "too short": (with_rows(ROWS[:3]), {}, "at least 10"),
    "no header": ("\n".join(ROWS), {}, r"log\.columns.*no header.*3 columns"),
    "too few names": ("\n".join(ROWS), {"columns": ["t", "x"]}, "lists 2 names.*3 columns"),
    "unknown name": ("\n".join(ROWS), {"columns": ["t", "x", "thta"]}, "'thta'.*theta"),
    "name twice": ("\n".join(ROWS), {"columns": ["t", "x", "x"]}, "'x' twice"),
    "list against header": (CLEAN, {"columns": ["t", "theta", "x"]}, "calls it 'x'"),
    "missing header": (CLEAN, {"columns": {"theta": "psi"}}, r"log\.columns\.theta.*'psi'"),
    "no time": (CLEAN.replace("t,x", "k,x"), {}, r"for t.*log\.columns.*log\.period"),
    "two candidates": (CLEAN.replace("x,theta", "yaw,theta"), {}, "both 'yaw' and 'theta'"),
    "unknown unit": (CLEAN.replace(",x,", ",x [ft],"), {}, r"'ft'.*log\.units\.position"),
    "milliseconds": (pd.DataFrame({"t": T * 1000, "x": X}), {}, r"log\.units\.time=ms"),
    "ticks": (CLEAN.replace("theta", "ticks_r"), {}, r"log\.ticks_per_turn"),
    "flip": (CLEAN, {"flip": ["y"]}, r"log\.flip"),
    "typo": (CLEAN.replace(ROWS[5], "0.125,1.3o,1"), {}, "line 7, x: '1.3o' is not a number"),
    "typo in the first row": (CLEAN.replace(ROWS[0], "0,(1),(2)"), {}, "line 2, x"),
    "lines run together": (CLEAN.replace(ROWS[5] + "\n", ROWS[5]), {}, "line 7: 5 values"),
}


@pytest.mark.parametrize(("content", "settings", "message"), REFUSED.values(), ids=REFUSED)
def test_what_cannot_be_read_names_its_cause(read, content, settings, message):
    with pytest.raises(InputError, match=message):
        read(content, **settings)


def test_a_damaged_parquet_file_is_refused(read):
    with pytest.raises(InputError, match="as Parquet"):
        read(b"PAR1 no more", "log.parquet")


def test_files_are_found_by_folder_pattern_or_list(tmp_path):
    for name in ("a/run [1].csv", "b/run [1].csv"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(CLEAN)

    def names(files):
        return [table.name for table in read_tables(LogSettings(files=files))]

    assert names(tmp_path / "a") == names(tmp_path / "a/run [1].csv") == ["run [1].csv"]
    assert names([tmp_path / "*/*.csv", tmp_path / "a"]) == ["a/run [1].csv", "b/run [1].csv"]
    with pytest.raises(InputError, match=r"log\.files: no log matches"):
        names(tmp_path / "*.tsv")
