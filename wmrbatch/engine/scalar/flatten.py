"""Run a jaxpr on NumPy arrays of scalar values.

Whatever only moves elements about is then a NumPy call, and adds nothing to the program.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import numpy as np
from jax import lax
from jax.extend import core

from wmrbatch.engine.scalar.arithmetic import Arithmetic
from wmrbatch.engine.scalar.program import TYPES, Body, Builder, Unsupported

Values: TypeAlias = np.ndarray
"""In place of each number of an array, the program's value for it."""

_MOVES: Mapping[str, Callable[..., Any]] = {
    **dict.fromkeys(("copy", "stop_gradient"), lambda x: x),
    "broadcast_in_dim": lambda x, shape, broadcast_dimensions, **_: np.broadcast_to(
        np.expand_dims(x, [k for k in range(len(shape)) if k not in broadcast_dimensions]), shape
    ),
    "reshape": lambda x, new_sizes, dimensions, **_: np.reshape(
        x if dimensions is None else x.transpose(dimensions), new_sizes
    ),
    "slice": lambda x, start_indices, limit_indices, strides: x[
        tuple(map(slice, start_indices, limit_indices, strides or itertools.repeat(1)))
    ],
    "squeeze": lambda x, dimensions: np.squeeze(x, dimensions),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "rev": lambda x, dimensions: np.flip(x, dimensions),
    "tile": lambda x, reps: np.tile(x, reps),
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "stack": lambda *parts, axis: np.stack(parts, axis),
    "split": lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "unstack": lambda x, axis: list(np.moveaxis(x, axis, 0)),
}
_FOLDS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
_SCATTERS = {"scatter": None, **{f"scatter-{name}": name for name in ("add", "mul", "min", "max")}}
_CALLS = ("jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2", "checkpoint")


class Flattener:
    """`replaced` has a target's own rules on scalars, by a primitive's or a jitted function's name.

    Such a rule may give None, to leave the case to the usual one.
    """

    def __init__(self, replaced: Mapping[str, Callable[..., Any]]) -> None:
        self.builder = Builder()
        self.math = Arithmetic(self.builder)
        self._replaced = {"_path_entry": _path_entry, **replaced}

    def run(self, closed: Any, arguments: Sequence[Any]) -> list[Values]:
        """The results of a jaxpr."""
        jaxpr, constants = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
        known = dict(zip(jaxpr.invars, map(np.asarray, arguments), strict=True))
        known |= {
            x: self.constants(y, x.aval) for x, y in zip(jaxpr.constvars, constants, strict=True)
        }

        def read(x: Any) -> Values:
            return self.constants(x.val, x.aval) if isinstance(x, core.Literal) else known[x]

        for equation in jaxpr.eqns:
            try:
                results = self._results(equation, [read(x) for x in equation.invars])
            except (KeyError, TypeError) as error:  # a newer JAX may have changed its settings
                raise Unsupported(f"uses {equation.primitive.name} in an unknown form") from error
            results = results if equation.primitive.multiple_results else [results]
            known |= zip(equation.outvars, map(np.asarray, results), strict=True)
        return [read(x) for x in jaxpr.outvars]

    def constants(self, numbers: Any, form: Any) -> Values:
        """Numbers, in the type of `form`."""
        if str(form.dtype) not in TYPES:
            raise Unsupported(f"computes in {form.dtype}")
        values = [self.builder.constant(x, form.dtype.name) for x in np.asarray(numbers).flat]
        return np.array(values, int).reshape(np.shape(numbers))

    def _results(self, equation: Any, args: list[Values]) -> Any:
        name, settings = equation.primitive.name, equation.params
        if name in _MOVES:
            return _MOVES[name](*args, **settings)
        own = self._replaced.get(settings["name"] if name == "jit" else name)
        if name in _CALLS:
            if own and not any(x.ndim for x in args):
                return own(self, *map(int, args))
            return self.run(settings.get("jaxpr") or settings["call_jaxpr"], args)
        if name == "call_hi_primitive":
            return self.run(_expanded(equation), args)
        if usual := self.math.rule(name):

            def rule(*x: int) -> int:
                found: Any = own(self, *x) if own else None
                return usual(*x, **settings) if found is None else found

            return _each(rule, *args)
        form = equation.outvars[0].aval if equation.outvars else None
        if (fold := _FOLDS.get(name.removeprefix("reduce_"))) and name.startswith("reduce_"):
            return self._reduce(fold, args[0], settings["axes"], form)
        if (fold := _FOLDS.get(name.removeprefix("cum"))) and name.startswith("cum"):
            return self._accumulate(fold, args[0], **settings)
        if name in _SCATTERS:
            return self._scatter_with(_SCATTERS[name], *args, **settings)
        if method := getattr(self, f"_rule_{name}", None):
            return method(*args, form=form, **settings)
        raise Unsupported(f"uses {name}")

    # Along an axis

    def _binary(self, name: str) -> Callable[..., Values]:
        return functools.partial(_each, self.math.rule(name))

    def _reduce(self, fold: str, x: Values, axes: Sequence[int], form: Any) -> Values:
        if not x.size:
            return self.constants(np.full(form.shape, fold in ("mul", "and")), form)
        rows = np.moveaxis(x, axes, range(len(axes))).reshape(-1, *form.shape)
        return functools.reduce(self._binary(fold), rows)

    def _accumulate(self, fold: str, x: Values, axis: int, reverse: bool) -> Values:
        way = -1 if reverse else 1
        totals = itertools.accumulate(np.moveaxis(x, axis, 0)[::way], self._binary(fold))
        return np.stack(list(totals)[::way], axis)

    def _place_of_best(self, beats: str, x: Values, axes: Sequence[int], form: Any) -> Values:
        """The first of equals wins, and NaN wins over numbers."""
        apply = self.builder.apply

        def search(row: Values) -> int:
            best, place = int(row[0]), self.builder.constant(0, form.dtype.name)
            for number, value in enumerate(row.tolist()[1:], start=1):
                first_nan = apply("and", apply("ne", value, value), apply("eq", best, best))
                wins = apply("or", apply(beats, value, best), first_nan)
                best = apply("select", wins, value, best)
                place = apply("select", wins, self.math.like(place, number), place)
            return place

        return np.apply_along_axis(search, axes[0], x)

    def _rule_argmax(self, x: Values, axes: Sequence[int], form: Any, **_: Any) -> Values:
        return self._place_of_best("gt", x, axes, form)

    def _rule_argmin(self, x: Values, axes: Sequence[int], form: Any, **_: Any) -> Values:
        return self._place_of_best("lt", x, axes, form)

    def _rule_dot_general(
        self, a: Values, b: Values, dimension_numbers: Any, form: Any, **_: Any
    ) -> Values:
        def arranged(x: Values, summed: Sequence[int], batch: Sequence[int]) -> Values:
            x = _each(lambda v: self.builder.apply("convert", v, kind=form.dtype.name), x)
            sizes = [math.prod(x.shape[k] for k in axes) for axes in (summed, batch)]
            front = np.moveaxis(x, (*summed, *batch), range(len(summed) + len(batch)))
            return front.reshape(*sizes, math.prod(front.shape[len(summed) + len(batch) :]))

        (summed_a, summed_b), (batch_a, batch_b) = dimension_numbers
        a, b = arranged(a, summed_a, batch_a), arranged(b, summed_b, batch_b)
        return self._reduce("add", self._binary("mul")(a[..., None], b[:, :, None]), [0], form)

    def _rule_iota(self, shape: Sequence[int], dimension: int, form: Any, **_: Any) -> Values:
        return self.constants(np.indices(shape)[dimension], form)

    def _rule_pad(self, x: Values, fill: Values, padding_config: Any, form: Any) -> Values:
        padded = np.full(form.shape, fill)
        for index, value in np.ndenumerate(x):
            at = [
                low + k * (gap + 1) for k, (low, _, gap) in zip(index, padding_config, strict=True)
            ]
            if all(0 <= k < size for k, size in zip(at, form.shape, strict=True)):
                padded[tuple(at)] = value
        return padded

    # At places that are computed

    def _window(
        self, shape: Sequence[int], starts: Mapping[int, Any], sizes: Sequence[int]
    ) -> tuple[int, Values, int]:
        """A window's flat start once it is moved inside the array, its elements' distances from
        there, and whether it was inside already."""
        apply, constant = self.builder.apply, self.builder.constant
        offset, inside = constant(0, "int32"), constant(True, "bool")
        for axis, start in ((axis, int(start)) for axis, start in starts.items()):
            low, high = (self.math.like(start, x) for x in (0, shape[axis] - sizes[axis]))
            moved = apply("min", apply("max", start, low), high)
            inside = apply("and", inside, apply("eq", moved, start))
            stride = constant(math.prod(shape[axis + 1 :]), "int32")
            offset = apply(
                "add", offset, apply("mul", apply("convert", moved, kind="int32"), stride)
            )
        places = np.arange(math.prod(shape)).reshape(shape)
        return offset, np.asarray(places[tuple(map(slice, sizes))]), inside

    def _read(self, x: Values, offset: int, distances: Values) -> Values:
        flat, builder = x.ravel().tolist(), self.builder

        def element(distance: int) -> int:
            return builder.lookup(
                flat, builder.apply("add", offset, builder.constant(distance, "int32"))
            )

        return _each(element, distances)

    def _write(
        self, x: Values, window: tuple[int, Values, int], update: Values, fold: str | None = None
    ) -> Values:
        (offset, distances, happens), builder, flat = window, self.builder, x.ravel().tolist()
        known = builder.value_of(offset)
        for start in range(x.size - distances.max(initial=0)) if known is None else [known]:
            here = builder.apply("eq", offset, builder.constant(start, "int32"))
            here = builder.apply("and", here, happens)
            for place, new in zip((start + distances).flat, update.ravel().tolist(), strict=True):
                merged = int(self._binary(fold)(flat[place], new)) if fold else new
                flat[place] = builder.apply("select", here, merged, flat[place])
        return np.array(flat, int).reshape(x.shape)

    def _rule_dynamic_slice(
        self, x: Values, *starts: Values, slice_sizes: Any, form: Any
    ) -> Values:
        return self._read(x, *self._window(x.shape, dict(enumerate(starts)), slice_sizes)[:2])

    def _rule_dynamic_update_slice(
        self, x: Values, new: Values, *starts: Values, form: Any
    ) -> Values:
        offset, distances, _ = self._window(x.shape, dict(enumerate(starts)), new.shape)
        return self._write(x, (offset, distances, self.builder.constant(True, "bool")), new)

    def _rule_gather(self, x: Values, indices: Values, form: Any, **settings: Any) -> Values:
        axes, pieces = settings["dimension_numbers"], []
        for starts in _starts(indices, axes.start_index_map, axes.operand_batching_dims):
            offset, distances, inside = self._window(x.shape, starts, settings["slice_sizes"])
            piece = self._read(x, offset, distances).squeeze(axes.collapsed_slice_dims)
            if settings["mode"] == lax.GatherScatterMode.FILL_OR_DROP:
                fill = self.constants(settings["fill_value"], form)
                piece = self._binary("select_n")(inside, fill, piece)
            pieces.append(piece)
        shape = *indices.shape[:-1], *(form.shape[axis] for axis in axes.offset_dims)
        whole = np.array(pieces, int).reshape(shape)
        return np.moveaxis(whole, range(indices.ndim - 1, whole.ndim), axes.offset_dims)

    def _scatter_with(
        self, fold: str | None, x: Values, indices: Values, updates: Values, **settings: Any
    ) -> Values:
        axes = settings["dimension_numbers"]
        if fold is None and settings["update_jaxpr"] is not None:
            raise Unsupported("uses .at[…].apply")
        inner = axes.update_window_dims
        updates = np.moveaxis(updates, inner, range(updates.ndim - len(inner), updates.ndim))
        own = iter(updates.shape[updates.ndim - len(inner) :])
        sizes = [1 if axis in axes.inserted_window_dims else next(own, 1) for axis in range(x.ndim)]
        starts = _starts(indices, axes.scatter_dims_to_operand_dims, axes.operand_batching_dims)
        for start, index in zip(starts, np.ndindex(indices.shape[:-1]), strict=True):
            offset, distances, inside = self._window(x.shape, start, sizes)
            if settings["mode"] == lax.GatherScatterMode.CLIP:
                inside = self.builder.constant(True, "bool")
            x = self._write(x, (offset, distances, inside), np.asarray(updates[index]), fold)
        return x

    # Control flow

    def _rule_cond(self, which: Values, *args: Values, branches: Any, **_: Any) -> list[Values]:
        """Lanes may differ in their branch, so all are computed."""
        outcomes = zip(*(self.run(branch, args) for branch in branches), strict=True)
        return [self._binary("select_n")(which, *cases) for cases in outcomes]

    def _rule_while(self, *args: Values, **loop: Any) -> list[Values]:
        first, second = loop["cond_nconsts"], loop["cond_nconsts"] + loop["body_nconsts"]
        firsts = _flat(args[second:])
        counter, carries = self.builder.open_loop(firsts)
        state = _shaped(carries, args[second:])
        (condition,) = _flat(self.run(loop["cond_jaxpr"], [*args[:first], *state]))
        stepped = _flat(self.run(loop["body_jaxpr"], [*args[first:second], *state]))
        nexts = _flat([self._binary("select_n")(condition, carries, stepped)])
        body = Body(counter, tuple(carries), firsts, nexts, condition=condition)
        return _shaped(self.builder.close_loop(body)[0], args[second:])

    def _rule_scan(self, *args: Values, **loop: Any) -> list[Values]:
        builder, count, way = self.builder, loop["length"], -1 if loop["reverse"] else 1
        if "ft_in" in loop:  # as later versions of JAX have it
            first, carried, _ = map(len, loop["ft_in"].unpack())
        else:
            first, carried = loop["num_consts"], loop["num_carry"]
        second, forms = first + carried, loop["jaxpr"].out_avals[carried:]
        if not count:
            return [*args[first:second], *(np.empty((0, *x.shape), int) for x in forms)]
        firsts = _flat(args[first:second])
        counter, carries = builder.open_loop(firsts)
        rows = [
            _shaped(
                [builder.lookup(x, counter) for x in xs[::way].reshape(count, -1).T.tolist()],
                xs[:1],
            )[0]
            for xs in args[second:]
        ]
        results = self.run(
            loop["jaxpr"], [*args[:first], *_shaped(carries, args[first:second]), *rows]
        )
        nexts, kept = _flat(results[: second - first]), results[second - first :]
        if any(x.dtype == "bool" for x in forms):
            raise Unsupported("collects true-or-false values in lax.scan")
        after, arrays = builder.close_loop(
            Body(counter, tuple(carries), firsts, nexts, _flat(kept), count)
        )
        columns = (
            np.array([builder.elements(x, count) for x in arrays], int).reshape(-1, count).T[::way]
        )
        ends = np.cumsum([x.size for x in kept], dtype=int)
        stacks = [
            columns[:, end - x.size : end].reshape(count, *x.shape)
            for x, end in zip(kept, ends, strict=True)
        ]
        return [*_shaped(after, args[first:second]), *stacks]


def _expanded(equation: Any) -> Any:
    """Later versions of JAX keep some functions whole. This is what they are made of."""
    expand = functools.partial(equation.primitive.to_lojax, **equation.params)
    forms = [x.aval for x in (*equation.invars, *equation.outvars)]
    with jax.enable_x64(any(x.dtype.itemsize == 8 for x in forms)):
        return jax.make_jaxpr(expand)(*forms[: len(equation.invars)])


def _path_entry(flattener: Flattener, table: int, index: int) -> list[int]:
    """A path is too long to write out, so its memory itself is passed about in its place."""
    builder = flattener.builder
    return [builder.add("lookup", builder.ops[table].type, table, index)]


def _each(function: Any, *arrays: Any) -> Values:
    together = np.broadcast(*arrays)
    return np.array([function(*map(int, x)) for x in together], int).reshape(together.shape)


def _flat(arrays: Sequence[Values]) -> tuple[int, ...]:
    return tuple(value for array in arrays for value in np.ravel(array).tolist())


def _shaped(values: Sequence[int], like: Any) -> list[Values]:
    """The inverse of `_flat`."""
    left = iter(values)
    return [np.fromiter(left, int, np.size(x)).reshape(np.shape(x)) for x in like]


def _starts(
    indices: Values, axes: Sequence[int], batched: Sequence[int]
) -> Iterator[dict[int, Any]]:
    if batched:
        raise Unsupported("indexes inside jax.vmap")
    return (dict(zip(axes, indices[at], strict=True)) for at in np.ndindex(indices.shape[:-1]))
