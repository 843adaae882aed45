"""Problems in wmr-simulator's format, whose results in that program are known."""

import copy

import yaml


def _problem(goal, waypoints, time, gains, robot, estimator):
    return {
        "sim_time": 5.0,
        "time_step": 0.01,
        "environment": {"min": [-5, -5], "max": [5, 5], "obstacles": []},
        "start": [0.0, 0.0, 0.0],
        "goal": goal,
        "planner": {"waypoints": waypoints, "time": time},
        "controller": {"gains": gains},
        "robot": dict(zip(_ROBOT_KEYS, robot, strict=True)),
        "estimator": {
            "wheel_radius": 0.015,
            "base_diameter": 0.09,
            **dict(zip(_ESTIMATOR_KEYS, estimator, strict=True)),
            "start": [0.0, 0.0, 0.0],
        },
    }


_ROBOT_KEYS = "wheel_radius base_diameter max_wheel_speed slip_r slip_l time_constant".split()  # noqa: SIM905
_ESTIMATOR_KEYS = "type noise_pos noise_angle enc_angle_noise proc_pos_std proc_theta_std".split()  # noqa: SIM905
_GAINS = [5.0, 5.0, 3.0, 0.4, 0.4, 0.2, 0.2]
_GATES = [2.0, 1.0, 1.57], [[0.5, 0.0, -1.57], [1.0, 0.5, 1.57]]
_EIGHT = [[0.5, 0.4], [1.0, 0.0], [0.5, -0.4], [0.0, 0.0]]
_QUIET_ROBOT = (0.016, 0.089, 150.0, 0.0, 0.0, 0.05)
_NOISY = (0.015, 0.09, 150.0, 0.1, 0.1, 0.1), ("kf", 0.02, 0.07, 0.01, 0.02, 0.05)

QUIET_DR = _problem(
    [2.0, 1.5, 0.5], [[0.8, 0.2], [1.5, 1.0]], 4.0, _GAINS, _QUIET_ROBOT, ("dr", 0, 0, 0, 0.7, 0.7)
)
QUIET_KF = _problem(*_GATES, 4.0, _GAINS, _QUIET_ROBOT, ("kf", 0, 0, 0, 0.7, 0.7))
SATURATING = _problem(
    *_GATES, 4.0, _GAINS, (0.016, 0.089, 40.0, 0.4, 0.5, 0.05), ("kf", 1e-4, 0.07, 0.01, 0.7, 0.7)
)
SLALOM = _problem(*_GATES, 5.0, [5.0, 5.0, 3.5, 5.0, 5.0, 0.0, 0.0], *_NOISY)
FIGURE_EIGHT = _problem(
    [0.0, 0.0, 0.0], _EIGHT + [[0.0 - x, y] for x, y in _EIGHT], 5.0, _GAINS, *_NOISY
)


def write(problem, path):
    """Save a problem as a YAML file, and return its path."""
    path.write_text(yaml.safe_dump(copy.deepcopy(problem), sort_keys=False), encoding="utf-8")
    return path
