"""Each format, written by its own library or from its description, gives the true parameters."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import simulated_logs
from scipy.spatial.transform import Rotation

from wmrbatch import InputError
from wmrbatch.logs import table


def rows_of(steps, form):
    return [form.format(*row) for row in steps.itertuples(index=False)]


def torn(lines):
    lines[100:100] = ["battery: 7.4 V", "Setting speed", "\x00\xff\x00"]
    lines[200], lines[300] = lines[200][:4], lines[300][:-3] + lines[301]
    return ["ets Jul 29 2019 12:21:46", "rst:0x1 (POWERON_RESET),boot:0x13", "20,7", *lines]


def shown_in_batches(lines, form):
    times = pd.Timestamp("2026-01-02 12:59:58") + pd.to_timedelta(
        np.arange(len(lines)) // 4 * 40, "ms"
    )
    return [form.format(f"{t:%H:%M:%S.%f}"[:-3]) + x for t, x in zip(times, lines, strict=True)]


CAPTURES = {
    "arduino": lambda x: shown_in_batches(["pwm,rpm", *rows_of(x, "{1},{2:.2f}")], "{} -> "),
    "platformio": lambda x: shown_in_batches(rows_of(x, "pwm={1} rpm={2:.2f}"), "{} > "),
    "labels": lambda x: torn(rows_of(x, "Time: {0} ms\tPWM: {1}\tSpeed: {2:.2f} rpm")),
    "teleplot": lambda x: rows_of(x, ">millis:{0}\n>pwm:{1}\n>rpm:{2:.2f}"),
    "torn": lambda x: torn(["millis,pwm,rpm", *rows_of(x, "{0},{1},{2:.2f}")]),
    "spaces": lambda x: torn(["millis pwm rpm", *rows_of(x, "{0} {1} {2:.2f}")]),
    "began late": lambda x: [
        *rows_of(x[:50], "{0},{1},{2:.2f}"),
        "millis,pwm,rpm",
        *rows_of(x, "{0},{1},{2:.2f}"),
    ],
}


@pytest.mark.parametrize("kind", CAPTURES)
def test_serial_captures(fit, steps, tmp_path, kind):
    (tmp_path / "capture.txt").write_bytes(
        "\r\n".join([*CAPTURES[kind](steps), ""]).encode("latin-1")
    )
    fit(tmp_path / "capture.txt", "motor")
    assert ("torn line" in fit.warnings and "304" in fit.warnings) == (
        kind in ("labels", "torn", "spaces")
    )


def test_a_workbook_has_a_run_on_each_sheet(fit, steps, tmp_path):
    with pd.ExcelWriter(tmp_path / "lab.xlsx") as book:
        pd.DataFrame({"notes": ["bench 3", "12 V"]}).to_excel(book, sheet_name="about")
        for name in ("first", "second"):
            steps.to_excel(book, sheet_name=name, index=False, startrow=2, startcol=1)
    result = fit((tmp_path / "lab.xlsx").rename(tmp_path / "lab.bin"), "motor")
    assert set(result.table("columns").run) == {"lab.bin, first", "lab.bin, second"}


def test_matlab(fit, steps, tmp_path):
    vectors, path = {name: x.to_numpy()[:, None] for name, x in steps.items()}, tmp_path / "log.mat"
    signals = np.array([(vectors[x], x) for x in ("pwm", "rpm")], [("values", "O"), ("label", "O")])
    simulink = {"ScopeData": {"time": vectors["time_ms"] / 1000, "signals": signals}}
    for content in (vectors | {"Ts": 0.01, "who": "me"}, {"run": vectors}, simulink):
        scipy.io.savemat(path, content, do_compression=True)
        fit(path, "motor")
    scipy.io.savemat(path, {"data": steps.to_numpy().T})
    fit(path, "motor", log={"columns": ["time_ms", "pwm", "rpm"]})
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(600))
    with pytest.raises(InputError, match="'-v7'"):
        fit(path, "motor")


SYSID = {"motor.gain": 2 * np.pi / 0.12, "motor.dead_band": 0.4, "robot.time_constant": 0.25}


def sysid_tests():
    """kS 0.4 V, kV 0.12 V per rotation a second, and kA 0.03."""
    t = np.arange(150) * 0.02
    for k, (volts, sign) in enumerate((x, y) for x in (2 * t, 6.0 * (t > 0)) for y in (1, -1)):
        speed = simulated_logs.motor_speed(sign * volts, 0.02, 1 / 0.12, 0.4, 0.25)
        yield np.column_stack([t + 10 * k, sign * volts, np.cumsum(speed) * 0.02, speed])


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [0, 1, 1, 2, 2, 3, 3, 2, 2]])
def test_sysid_json_is_in_rotations(fit, tmp_path, order):
    names = [f"{pace}-{way}" for pace in ("slow", "fast") for way in ("forward", "backward")]
    content = {name: x[:, order].tolist() for name, x in zip(names, sysid_tests(), strict=True)}
    facts = {"sysid": True, "test": "Simple", "units": "Meters", "unitsPerRotation": 0.478}
    (tmp_path / "data.json").write_text(json.dumps(content | facts))
    fit(tmp_path, "motor", SYSID)
    assert not fit.warnings


@pytest.mark.parametrize(
    ("motors", "unit", "scale", "blanks"),
    [
        (["shooter"], "Rotation per Second", 1.0, None),
        (["left", "right"], "Meter per Second", 2 * np.pi * 0.076, [0.076]),
    ],
)
def test_wpilog(fit, tmp_path, motors, unit, scale, blanks):
    wpiutil = pytest.importorskip("wpiutil")
    log = wpiutil.DataLogWriter(str(path := tmp_path / "FRC_1.wpilog"))
    log.appendDouble(log.start("NT:/SmartDashboard/BatteryVoltage", "double", "", 1), 12.0, 1)
    for motor in motors:
        volts = log.start(f"voltage-{motor}-Drive", "double", "Volt", 1)
        speed = log.start(f"velocity-{motor}-Drive", "double", unit, 1)
        for t, voltage, _, velocity in np.concatenate(list(sysid_tests())):
            log.appendDouble(volts, voltage, round(1e6 * t) + 10)
            log.appendDouble(speed, scale * velocity, round(1e6 * t) + 30)
    log.stop()
    del log
    if blanks:
        fit.after_advice(path, *blanks, model="motor", truth=SYSID)
    else:
        fit(path, "motor", SYSID)
    assert not fit.warnings


@pytest.fixture
def wheels(drive, tmp_path):
    """On the board's own clock, which started 31 s before, and from a little later on."""
    frame = drive[40:].assign(millis=(1000 * drive.t).round() + 31_000)
    frame[["millis", "wheel_r", "wheel_l"]].to_csv(tmp_path / "wheels.csv", index=False)
    return tmp_path / "wheels.csv"


@pytest.mark.filterwarnings("ignore:Gimbal lock")
@pytest.mark.parametrize("rotation", ["Quaternion", "XYZ"])
def test_motive_with_y_up_and_a_body_that_faces_along_z(fit, drive, wheels, rotation):
    turn = Rotation.from_euler("y", drive[["theta"]].to_numpy() + np.pi / 2)
    turn = turn.as_quat() if rotation == "Quaternion" else turn.as_euler("XYZ", degrees=True)
    robot = np.column_stack([turn, 1000 * drive.x, 120 + 0 * drive.x, -1000 * drive.y])
    axes, count = [*"XYZW"[: turn.shape[1]], *"XYZ"], robot.shape[1]
    rows = np.column_stack([drive.index, drive.t, robot * 0 + robot[0], robot, robot[:, -3:]])
    rows[200:205, 2 + count :] = np.nan
    above = [
        f"Format Version,1.23,Take Name,Take 1,Rotation Type,{rotation},Length Units,Millimeters",
        "",
        ",Type," + ",".join(["Rigid Body"] * 2 * count + ["Rigid Body Marker"] * 3),
        ",Name," + ",".join(["dock"] * count + ["rover"] * count + ["rover:Marker1"] * 3),
        ",," + ",".join(["1"] * count + ["2"] * count + ["3"] * 3),
        ",," + ",".join((["Rotation"] * (count - 3) + ["Position"] * 3) * 2 + ["Position"] * 3),
        "Frame,Time (Seconds)," + ",".join(axes * 2 + axes[-3:]),
    ]
    text = pd.DataFrame(rows).to_csv(header=False, index=False)
    wheels.with_name("take.csv").write_text("\n".join([*above, text]))
    result = fit(wheels.parent)
    assert "clocks differ" in fit.warnings and "y is up" in str(result)


def test_vicon(fit, drive, wheels):
    columns = drive.index + 1, 0, 0.0, 0.0, drive.theta, 1000 * drive.x, 1000 * drive.y, 80.0
    above = "Objects\n50\n,,Global Angle bot:bot,,,,,\nFrame,Sub Frame,RX,RY,RZ,TX,TY,TZ\n"
    above += ",,rad,rad,rad,mm,mm,mm\n"
    text = pd.DataFrame(dict(enumerate(columns))).to_csv(header=False, index=False)
    wheels.with_name("trial.csv").write_text(above + text)
    fit(wheels.parent)


@pytest.mark.parametrize("header", ["", "timestamp tx ty tz qx qy qz qw"])
def test_tum(fit, drive, wheels, header):
    turn = Rotation.from_euler("z", drive[["theta"]]).as_quat()
    rows = np.column_stack([drive.t + 1.3e9, drive.x, drive.y, 0 * drive.x, turn])
    np.savetxt(wheels.with_name("groundtruth.txt"), rows, "%.6f", header=header)
    fit(wheels.parent)


def test_small_files_that_hold_huge_tables_are_refused(fit, steps, tmp_path, monkeypatch):
    zeros = pa.array(np.zeros(table.MAX_ROWS + 1, np.int8))
    pq.write_table(pa.table({"t": zeros, "pwm": zeros}), tmp_path / "log.parquet")
    with pytest.raises(InputError, match="5,000,001 rows; the limit is 5,000,000"):
        fit(tmp_path / "log.parquet", "motor")
    monkeypatch.setattr(table, "MAX_UNPACKED", 20_000)
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"t": np.zeros(9000)}}, do_compression=True)
    steps.to_excel(tmp_path / "a.xlsx")
    for name in ("a.mat", "a.xlsx"):
        with pytest.raises(InputError, match="bytes when unpacked"):
            fit(tmp_path / name, "motor")
