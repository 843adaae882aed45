"""Which engine runs a step, and that no result outlives the code that gave it."""

import jax
import jax.numpy as jnp
import pytest
from jax import lax

import wmrbatch
from wmrbatch import metrics

pytestmark = pytest.mark.long

GAIN = 1.0


def scaled(_, x):
    return x * GAIN


class Reader(wmrbatch.System):
    """Its result is kp, times a global, times an attribute."""

    class Params(wmrbatch.SystemParameters):
        sim_time: float = 1.0
        time_step: float = 0.5
        kp: float = 1.0

    factor = 1.0

    def value(self, p):
        return p.kp * GAIN * self.factor

    def init(self, p):
        return 0.0

    def step(self, p, state, tick):
        return state, {"y": self.value(p) + tick.normal(1e-6)}

    def metrics(self, p):
        return {"y": metrics.final("y"), "miss": metrics.final(lambda row: (row["y"] - 3) ** 2)}


class ThroughJax(Reader):
    helper = staticmethod(jax.jit(lambda x: x * GAIN))

    def value(self, p):
        return (lax.fori_loop(0, 1, scaled, p.kp) + self.helper(p.kp)) / 2 * self.factor


class Sorting(Reader):
    def value(self, p):
        return jnp.sort(jnp.array([p.kp, 5.0]))[0] * GAIN * self.factor


@pytest.mark.parametrize("cls", [Reader, ThroughJax, Sorting])
def test_a_changed_global_or_attribute_is_seen_at_once(cls, monkeypatch):
    system = cls()

    def result():
        table = wmrbatch.simulate(system=system, rollouts=1, grid={"kp": [1, 2]}).rollouts
        return table["y"].round(3).tolist()

    assert result() == [1, 2]
    monkeypatch.setitem(globals(), "GAIN", 3.0)
    assert result() == [3, 6]
    system.factor = 2.0
    assert result() == [6, 12]


def test_a_study_is_not_carried_on_with_another_model(tmp_path, monkeypatch):
    def tune(trials):
        options = {"objective": "miss", "space": {"kp": [0, 5]}, "trials": trials}
        return wmrbatch.tune(system=Reader, tune=options, rollouts=8, out=tmp_path, report=False)

    tune(16)
    before = {x: x.read_bytes() for x in tmp_path.iterdir()}
    monkeypatch.setitem(globals(), "GAIN", 1.01)
    with pytest.raises(wmrbatch.InputError, match=r"trial 0 had y 1, and now has 1\.01"):
        tune(32)
    assert {x: x.read_bytes() for x in tmp_path.iterdir()} == before
    monkeypatch.setitem(globals(), "GAIN", 1.0)
    assert len(tune(32).trials) == 32


def test_auto_says_once_why_it_falls_back_and_records_its_choice(tmp_path):
    usual = wmrbatch.simulate(system=Reader, rollouts=1).info
    assert (usual["engine"], usual["warnings"]) == ("llvm", [])
    with pytest.warns(wmrbatch.RunWarning, match="because it uses sort") as caught:
        result = wmrbatch.simulate(system=Sorting, rollouts=1, grid={"sim_time": [1, 2]})
    assert (len(caught), result.info["engine"]) == (1, "xla")
    assert wmrbatch.simulate(system=Sorting, rollouts=1, engine="xla").info["warnings"] == []
    with pytest.raises(wmrbatch.InputError, match="engine=llvm cannot run this step: it uses sort"):
        wmrbatch.simulate(system=Sorting, engine="llvm", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_system_may_have_its_own_key_named_engine():
    class Car(Reader):
        class Params(Reader.Params):
            engine: float = 2.0

        def value(self, p):
            return p.engine

    for settings, expected in (({}, 2), ({"engine": 7}, 7)):
        result = wmrbatch.simulate(system=Car, rollouts=1, **settings)
        assert result.rollouts["y"].item() == pytest.approx(expected, abs=1e-4)
        assert result.config["engine"] == expected


def test_a_rollout_that_magnifies_rounding_replays_on_the_other_engine(tmp_path):
    settings = {"system": "haptic", "sim_time": 4, "rollouts": 4, "report": False}
    wmrbatch.simulate(**settings, engine="xla", out=tmp_path)
    info = tmp_path / "run.json"
    info.write_text(info.read_text().replace('"engine": "xla"', '"engine": "llvm"'))
    assert wmrbatch.replay(tmp_path).info["replay"]["matches"]
    wmrbatch.simulate(**settings, out=tmp_path)  # its stored part is accepted too
    info.write_text(info.read_text().replace('"kp": 0.06', '"kp": 0.063'))
    assert not wmrbatch.replay(tmp_path).info["replay"]["matches"]
