"""Units, damage, runs in several files, and advice that works when it is followed."""

import numpy as np
import pandas as pd
import pytest
import simulated_logs

from wmrbatch import InputError


@pytest.fixture
def saved(tmp_path):
    def saved(frame, name="log.csv"):
        frame.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return saved


def with_counters(drive):
    ticks = (drive[["wheel_r", "wheel_l"]].cumsum() * 0.02 * 2000 / (2 * np.pi)).round()
    return drive.drop(columns=["wheel_r", "wheel_l"]).assign(
        enc_r=ticks.wheel_r, enc_l=ticks.wheel_l
    )


MOTOR_ADVICE = {
    "no clock": (lambda x: x.drop(columns="time_ms"), [0.01]),
    "milliseconds": (lambda x: x.rename(columns={"time_ms": "time"}), []),
    "microseconds": (lambda x: x.assign(t=1000 * x.time_ms).drop(columns="time_ms"), []),
    "no unit": (lambda x: x.rename(columns={"rpm": "speed"}), ["rpm"]),
    "odd unit": (lambda x: x.rename(columns={"rpm": "speed [U/min]"}), ["rpm"]),
    "counts a second": (lambda x: x.assign(ticks_per_s=x.pop("rpm") * 10), [600]),
    "metres a second": (lambda x: x.assign(**{"vel (m/s)": x.pop("rpm") * np.pi / 600}), [0.05]),
    "unknown header": (lambda x: x.rename(columns={"pwm": "Stellwert"}), ["Stellwert"]),
    "two commands": (lambda x: x.assign(setpoint=1.0), []),
    "repeated header": (lambda x: pd.concat([x, 0 * x.rpm + 1], axis=1), []),
    "flipped": (lambda x: x.assign(pwm=-x.pwm), []),
    "all at once": (
        lambda x: pd.DataFrame({"duty [%]": x.pwm, "u": 1, "speed (counts/s)": x.rpm * 10}),
        [0.01, 600],
    ),
}


@pytest.mark.parametrize(("change", "blanks"), MOTOR_ADVICE.values(), ids=MOTOR_ADVICE)
def test_advice_on_a_motor(fit, steps, saved, change, blanks):
    fit.after_advice(saved(change(steps.copy())), *blanks, model="motor")


ROBOT_ADVICE = {
    "swapped": (lambda x: x.rename(columns={"wheel_r": "wheel_l", "wheel_l": "wheel_r"}), []),
    "flipped": (lambda x: x.assign(wheel_l=-x.wheel_l), []),
    "ticks and a heading": (
        lambda x: with_counters(x).rename(columns={"theta": "phi"}),
        [2000, "phi"],
    ),
    "twins": (lambda x: pd.concat([x, x[["x", "y"]] * 0 + 1], axis=1), []),
}


@pytest.mark.parametrize(("change", "blanks"), ROBOT_ADVICE.values(), ids=ROBOT_ADVICE)
def test_advice_on_a_robot(fit, drive, saved, change, blanks):
    fit.after_advice(saved(change(drive)), *blanks)


def test_one_step_needs_its_command(fit, saved):
    frame = simulated_logs.motor(np.random.default_rng(0), np.full(150, 200), 0.05)
    truth = {"motor.gain": 0.12 * 170 / 200, "robot.time_constant": 0.12}
    fit.after_advice(saved(frame.drop(columns="pwm")), 200, model="motor", truth=truth)
    assert "do not determine motor.dead_band" in fit.warnings


def test_a_motors_counter_may_run_and_what_is_not_needed_is_not_asked_about(fit, steps, saved):
    fine = simulated_logs.motor_speed(
        np.repeat(steps.pwm, 10).to_numpy(), 1e-3, *simulated_logs.MOTOR.values()
    )
    total = (np.cumsum(fine)[::10] * 1e-3 * 9000 / (2 * np.pi)).round()
    for ticks in (total, np.diff(total, prepend=0)):
        fit(saved(steps.assign(encoder=ticks, rpm=np.nan)), "motor", log={"ticks_per_turn": 9000})
    fit(saved(steps.assign(pulses=total, counts="many", voltage=np.nan)), "motor")


def test_a_unit_that_contradicts_the_header_is_reported(fit, steps, saved):
    fit(saved(steps), "motor", log={"units": {"speed": "rad/s", "time": "s"}})
    assert "log.units.speed=rad/s contradicts the header 'rpm'" in fit.warnings
    assert "log.units.time=s contradicts the header 'time_ms'" in fit.warnings


def test_stamps_and_quaternions(fit, drive, saved):
    ns = (drive.t * 1e9).round().astype(int) + 1_700_000_000 * 10**9
    turned = drive.assign(qz=np.sin(drive.theta / 2), qw=np.cos(drive.theta / 2))
    turned = turned.drop(columns=["t", "theta"])
    fit(saved(turned.assign(timestamp=ns)))
    fit(saved(turned.assign(sec=ns // 10**9, nanosec=ns % 10**9, qx=0, qy=0, z=0.1)))


def changed(frame, rows, **values):
    frame = frame.copy()
    for name, change in values.items():
        frame.loc[rows, name] = change(frame[name])
    return frame


DAMAGE = {
    "clock set": (
        lambda x: changed(x, slice(300, None), t=lambda t: t + 1.7e9),
        "jumps ahead, or the log pauses, at line 302",
    ),
    "pause": (lambda x: x.drop(range(300, 400)), "pauses, at line 302"),
    "clock restarts": (
        lambda x: changed(x, slice(300, None), t=lambda t: t - 6),
        "starts again at line 302",
    ),
    "first time": (lambda x: changed(x, slice(1, None), t=lambda t: t + 500), "left out line 2,"),
    "first poses": (
        lambda x: changed(x, slice(0, 30), **dict.fromkeys(("x", "y", "theta"), lambda _: 0.0)),
        "hold a place, at lines 2, 3",
    ),
    "counter restarts": (
        lambda x: changed(x, slice(300, None), enc_r=lambda c: c - c[299]),
        "ticks_r restarts or leaps, which was smoothed over, at line 302",
    ),
    "counter spike": (
        lambda x: changed(x, [300], enc_l=lambda c: 99999),
        "ticks_l restarts or leaps, which was smoothed over, at lines 302, 303",
    ),
    "pose spike": (lambda x: changed(x, [300], x=lambda c: 9.0), "jumping pose(s), at line 302"),
}


@pytest.mark.parametrize(("change", "named"), DAMAGE.values(), ids=DAMAGE)
def test_damage_is_named_and_stepped_around(fit, drive, saved, change, named):
    fit(saved(change(with_counters(drive))), log={"ticks_per_turn": 2000})
    assert named in fit.warnings


def test_a_spike_in_a_wheels_speed_does_not_move_the_robot(fit, drive, saved):
    fit(saved(changed(drive, [100, 400], wheel_r=lambda _: 900.0)))
    assert "2 spike(s) in wheel_r, at lines 102, 402" in fit.warnings


def test_the_files_of_each_run_find_each_other(fit, drive, saved, tmp_path):
    for number, run in ((1, drive[:350]), (2, drive[350:])):
        run = run.assign(t=run.t - run.t.iloc[0])
        saved(run[["t", "x", "y", "theta"]], f"mocap_{number}.csv")
        saved(run[["t", "wheel_r", "wheel_l"]], f"board{number}.csv")
    runs = set(fit(tmp_path).table("columns").run)
    assert runs == {"board1.csv + mocap_1.csv", "board2.csv + mocap_2.csv"} and not fit.warnings
    with pytest.raises(InputError, match=r"no column of values for x and y.*in log\.files too"):
        fit(tmp_path / "board*.csv")
