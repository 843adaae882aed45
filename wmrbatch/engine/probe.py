"""The noise-free loop with a cut at the controller's outputs, and its slopes by `jax.jvp`.

A lane follows one small change, either of one number of the state or of one output in one row,
through some rows. All lanes together give the matrices of the linear model over those rows.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from wmrbatch.core import parts
from wmrbatch.core.lifting import lifting
from wmrbatch.core.tick import Tick
from wmrbatch.engine.batch import Engine
from wmrbatch.engine.call import Call, Outcome
from wmrbatch.engine.problem import Problem
from wmrbatch.engine.tracing import MOST_CHANNELS, Loop, keys_of, loop_of, traced_once

_NUMBER = jax.ShapeDtypeStruct((), "float64")
_INDEX = jax.ShapeDtypeStruct((), "int32")


class Moment(NamedTuple):
    """Some variants of a problem at one row of their runs."""

    values: Mapping[str, np.ndarray]  # what differs between them, in local coordinates
    row: int = 0
    state: np.ndarray | None = None  # (numbers, variants); None at time zero


class StateSpace(NamedTuple):
    """x⁺ = a x + b u and y = c x + d u, for each variant."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray


class Probe:
    """A problem whose system has its three parts. Past its last row, the reference stands still."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._loop = problem, traced_once(problem, _traced, 64)
        self._reference = self._loop.reference(problem)
        self.size = len(self._loop.metrics) // 2  # of the state

    def advance(self, moment: Moment, row: int) -> tuple[Moment, np.ndarray]:
        """A later moment, and the outputs on the way as (outputs, rows, variants)."""
        ends, signals = self._run(moment, row - moment.row, np.array([-1]))
        assert signals is not None
        return Moment(moment.values, row, ends[: self.size]), signals[: len(signals) // 2]

    def linearise(self, moment: Moment, rows: int) -> StateSpace:
        """From what is added to the outputs in these rows, to the sums that the plant gets."""
        count = self.size + rows * len(self._problem.system.outputs)
        ends, signals = self._run(moment, rows, np.arange(count))
        assert signals is not None
        sums = signals[len(signals) // 2 :].transpose(1, 0, 2)
        ab, cd = (
            x.reshape(-1, x.shape[-1] // count, count).transpose(1, 0, 2)
            for x in (ends[self.size :], sums)
        )
        names, heading = list(self._loop.metrics)[: self.size], f"0 {self._problem.system.heading}"
        if heading in names and moment.state is not None:
            place = names.index(heading)
            _turn_back(ab, names, ends[place, ::count] - moment.state[place])
        return StateSpace(*np.split(ab, [self.size], 2), *np.split(cd, [self.size], 2))

    def _run(self, moment: Moment, rows: int, changes: np.ndarray) -> Outcome:
        given = self._loop.given
        slots = [*jax.tree.leaves(self._problem.local), moment.row, 0, *[0] * self.size]
        slots[given.index("noise_scale")] = 0
        differing = {given.index(k): x for k, x in moment.values.items() if k in given}
        differing.pop(given.index("noise_scale"), None)
        if moment.state is not None:
            differing |= enumerate(moment.state, len(given) + 2)
        lanes = {slot: np.repeat(x, len(changes)) for slot, x in differing.items()}
        variants = len(next(iter(moment.values.values()), [None]))
        lanes[len(given) + 1] = np.tile(changes, variants)
        numbers = np.minimum(moment.row + np.arange(rows), len(self._reference) - 1)
        call = Call(
            slots=np.array(slots, float),
            varied=np.array(list(lanes), np.int32),
            lanes=np.array(list(lanes.values()), float),
            rollouts=np.zeros(variants * len(changes), np.uint32),
            reference=self._reference[numbers],
            path=self._problem.path,
            seed=0,
            record=1,
        )
        return Engine(64).kernel_of(self._loop, "cpu").run(call, jax.devices("cpu")[0])


def _turn_back(slopes: np.ndarray, names: list[str], angles: np.ndarray) -> None:
    """Express each x and y of the state in a frame that has turned with the robot.

    Only in that frame is a steady turn a steady state, whose model can be repeated.
    """
    for x, name in enumerate(names):
        if name.endswith(".x") and f"{name[:-1]}y" in names:
            y = names.index(f"{name[:-1]}y")
            turned = (slopes[:, x] + 1j * slopes[:, y]) * np.exp(-1j * angles)[:, None]
            slopes[:, x], slopes[:, y] = turned.real, turned.imag


def _traced(problem: Problem, precision: int) -> Loop:
    cut = _Cut(problem)
    with lifting():
        return cut.loop()


class _Cut:
    """Its slots are the given parameters, the first row, which change to follow, and a state."""

    def __init__(self, problem: Problem) -> None:
        self.system, self.structure, self.rows = (
            problem.system,
            problem.structure,
            len(problem.times),
        )
        self.columns, self.given = (*problem.reference, "t"), problem.structure.num_leaves
        self.path = jax.ShapeDtypeStruct(problem.path.shape, "float64")
        first = jax.eval_shape(self._first, [_NUMBER] * self.given)
        self.forms, self.form = jax.tree.flatten(first)
        keys = zip(keys_of(first), self.forms, strict=True)
        self.names = [f"{k} {key}" for key, x in keys for k in range(x.size)]
        if any(x.dtype.kind != "f" for x in self.forms):  # an int may widen in the first step
            self.forms = loop_of(problem, 64).start.out_avals[: len(self.forms)]
        self.starts = np.cumsum([0, *(math.prod(x.shape) for x in self.forms)]).tolist()

    def loop(self) -> Loop:
        size, outputs = self.starts[-1], self.system.outputs
        slots = [_NUMBER] * (self.given + 2 + size)
        start = jax.make_jaxpr(self._start)(slots)
        carry = [[jax.ShapeDtypeStruct(x.shape, "float64") for x in self.forms]] * 2
        inputs = _INDEX, _INDEX, [_NUMBER] * len(self.columns), [_NUMBER] * MOST_CHANNELS
        return Loop(
            prepare=jax.make_jaxpr(list)(slots),
            start=start,
            advance=jax.make_jaxpr(self._advance)(slots, carry, *inputs, self.path),
            finish=jax.make_jaxpr(self._finish)(slots, carry),
            precision=64,
            given=tuple(keys_of(self.structure.unflatten(slots[: self.given]))),
            copies={},
            columns=self.columns,
            channels=(),
            signals=(*outputs, *(f"slope of {x}" for x in outputs)),
            metrics=dict.fromkeys((*self.names, *(f"slope of {x}" for x in self.names)), False),
        )

    def _params(self, slots: list[Any]) -> Any:
        return self.system.complete(self.structure.unflatten(slots[: self.given]))

    def _first(self, slots: list[Any]) -> Any:
        return self.system.init(self._params(slots))

    def _start(self, slots: list[Any]) -> Any:
        first_row, change, *stored = slots[self.given :]
        state, slopes = [], []
        for k, first in enumerate(jax.tree.leaves(self._first(slots))):
            places = np.arange(*self.starts[k : k + 2], dtype=float).reshape(self.forms[k].shape)
            own: Any = stored[self.starts[k] : self.starts[k + 1]]
            own = jnp.array(own).reshape(places.shape) if places.ndim else own[0]
            state.append(jnp.where(first_row > 0, own, first))
            slopes.append(jnp.asarray(change == places, float))
        return state, slopes

    def _finish(self, slots: list[Any], carry: Any) -> list[Any]:
        arrays = jax.tree.leaves(carry)
        return [y for x in arrays for y in (jnp.unstack(x.ravel()) if x.ndim else [x])]

    def _advance(
        self, slots: list[Any], carry: Any, index: Any, rows: Any, row: Any, _: Any, path: Any
    ) -> Any:
        system, params, (first_row, change) = (
            self.system,
            self._params(slots),
            slots[self.given :][:2],
        )
        reference = dict(zip(self.columns, row, strict=True))
        tick = Tick(
            index + first_row.astype("int32"), self.rows, reference["t"], params.time_step,
            reference, 0.0, lambda _: 0.0, None, path,
        )  # fmt: skip

        def step(state: list[Any], added: list[Any]) -> Any:
            typed = (x.astype(form.dtype) for x, form in zip(state, self.forms, strict=True))
            plant, memory = parts.halves(system, jax.tree.unflatten(self.form, typed))
            own = dataclasses.replace(tick, reference=parts.Plan(reference))
            memory, outputs = system.control(params, memory, system.sense(params, plant, tick), own)
            sums = {x: outputs[x] + more for x, more in zip(system.outputs, added, strict=True)}
            after = system.actuate(params, plant, {**outputs, **sums}, tick), memory
            return [jnp.asarray(x, float) for x in jax.tree.leaves(after)], list(sums.values())

        count = len(system.outputs)
        nudges = [
            (change == self.starts[-1] + count * index + k).astype(float) for k in range(count)
        ]
        primals, tangents = (carry[0], [np.float64(0)] * count), (carry[1], nudges)
        (state, sums), (slopes, sum_slopes) = jax.jvp(step, primals, tangents)
        return (state, slopes), (sums, sum_slopes)
