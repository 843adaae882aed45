"""Tuned gains against the Ziegler–Nichols and SIMC rules, over ratios of lag to dead time.

python experiments/motor_rules.py
"""

import pandas as pd

import wmrbatch

PERIOD, DELAY = 0.01, 0.015  # s; holding and counting add one more period
RATIOS = (0.2, 0.5, 1, 2, 5, 10, 20, 50)
FIGURES = ("objective", "gain_margin", "phase_margin", "peak_sensitivity")


def compared(ratio: float, **tune: object) -> pd.DataFrame:
    """A row for the tuned gains and for each rule."""
    robot = {"time_constant": ratio * (DELAY + PERIOD), "delay_steps": 0, "delay": DELAY}
    result = wmrbatch.tune(
        system="motor", time_step=PERIOD, robot=robot, motor={"dead_band": 20}, tune=tune, keep=0
    )
    return result.table("rivals").set_index("gains")[list(FIGURES)]


def main() -> None:
    """Print the table of the manual."""
    rows = {ratio: compared(ratio).stack() for ratio in RATIOS}
    print(pd.DataFrame(rows).astype(float).round(2).to_string())


if __name__ == "__main__":
    main()
