import shlex

import numpy as np
import pytest
import simulated_logs

import wmrbatch
from wmrbatch.cli import overrides
from wmrbatch.settings import nested

CLEAN = simulated_logs.DIFFDRIVE | {"robot.slip_r": 0.02, "robot.slip_l": 0.02}
GUESS = {"wheel_radius": 0.03, "base_diameter": 0.15}


@pytest.fixture(scope="session")
def drive():
    return simulated_logs.diffdrive(np.random.default_rng(1), samples=700, truth=CLEAN)


@pytest.fixture(scope="session")
def steps():
    return simulated_logs.motor(
        np.random.default_rng(1), np.repeat([0, 90, 250, -60, -200, 140], 70), 0.05
    )


class Fit:
    """An identification of the `drive` or the `steps`, which must find their true parameters."""

    def __call__(self, files, model="diffdrive", truth=None, **settings):
        robot = GUESS if model == "diffdrive" else {}
        settings = nested.merge({"robot": robot, "log": {"files": files}}, nested.nest(settings))
        result = wmrbatch.identify(model=model, **settings)
        self.found = result.fit.set_index("parameter").value
        self.warnings = " ".join(result.info["warnings"])
        if model == "motor":
            truth = truth or simulated_logs.MOTOR
            np.testing.assert_allclose(self.found[list(truth)], list(truth.values()), rtol=0.03)
        else:
            truth = truth or {key: CLEAN[key] for key in list(CLEAN)[:4]}
            np.testing.assert_allclose(self.found[list(truth)], list(truth.values()), rtol=0.005)
        return result

    def after_advice(self, files, *blanks, **settings):
        """Be refused, type what the message ends in with its <blanks> filled, and fit."""
        with pytest.raises(wmrbatch.InputError) as refusal:
            self(files, **settings)
        message, values = str(refusal.value), iter(blanks)
        advice = message.replace("as in: ", "Add: ").partition("Add: ")[2].split("\n")[0]
        while "<" in advice:
            advice = advice.partition("<")[0] + str(next(values)) + advice.partition(">")[2]
        typed = overrides.parse([overrides.for_hydra(x, False, []) for x in shlex.split(advice)])
        assert typed and next(values, None) is None, message
        self(files, **settings | {overrides.typed_key(x): x.value() for x in typed})
        return message


@pytest.fixture
def fit():
    return Fit()
