"""Robots of any mass, whose other properties are drawn at random."""

from typing import Any

import numpy as np

_START = {"kx": 2.0, "ky": 2.0, "ktheta": 2.0, "kp_r": 0.4, "kp_l": 0.4, "ki_r": 0.2, "ki_l": 0.2}


def made_up(mass: float, seed: int) -> dict[str, Any]:
    """A description like those in robots/."""
    rng = np.random.default_rng(seed)
    draw, dt = rng.uniform, float(rng.choice([0.01, 0.02]))
    track = 0.16 * mass ** (1 / 3) * draw(0.85, 1.25)
    radius, top_speed = track * draw(0.17, 0.24), draw(0.4, 1.4) * (track / 0.16) ** 0.3
    limit, rotor = top_speed / radius, mass * radius**2 / 2 * draw(0.1, 2)
    per_wheel = mass * radius**2 / 2 + rotor
    truth = {
        **{"mass": mass, "inertia": mass * track**2 * draw(0.14, 0.24), "traction": draw(0.7, 0.9)},
        **{"wheel_radius": radius, "radius_ratio": draw(0.995, 1.005, 2).tolist(), "track": track},
        **{"rotor_inertia": rotor, "damping": per_wheel / draw(0.06, 0.3)},
        "max_torque": per_wheel * draw(1.8, 4) / radius,
        "motor_gain": draw(0.9, 1.05, 2).tolist(),
        "dead_band": (limit * draw(0.02, 0.07) * draw(0.9, 1.1, 2)).tolist(),
        "ticks_per_turn": int(rng.choice([360, 1024, 4096])),
        "command_delay": dt * draw(0.2, 1.6),
        "pose_period": dt * int(rng.choice([1, 2, 5, 10])),
        "pose_latency": dt * int(rng.integers(0, 6)),
        **{"noise_pos": track * draw(0.005, 0.05), "noise_angle": draw(0.005, 0.02)},
    }
    believed = {
        "wheel_radius": radius * draw(0.98, 1.02),
        "base_diameter": track * draw(0.97, 1.03),
    }
    size = max(1.0, 6 * track)
    time = round(12 * size / top_speed, 1)

    def path(goal: list[float], waypoints: list[list[float]]) -> dict[str, Any]:
        return {
            **{"sim_time": time + 1, "start": [0, 0, 0]},
            "goal": [size * goal[0], size * goal[1], goal[2]],
            "planner": {"waypoints": (size * np.array(waypoints)).tolist(), "time": time},
        }

    return {
        "truth": truth,
        "problem": {
            "time_step": dt,
            "robot": believed | {"max_wheel_speed": limit},
            "controller": _START,
        },
        "paths": {
            "tuned_on": path([2, 1, 0], [[0.7, 0.3], [1.3, 0.1]]),
            "unseen": path([0, 1.2, 3.14], [[0.8, 0.1], [1.1, 0.7], [0.6, 1.1]]),
        },
    }
