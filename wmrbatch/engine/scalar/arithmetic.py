"""JAX's elementwise primitives as scalar operations, with XLA's answers at the edges."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jax import lax

from wmrbatch.engine.scalar.program import COMPARISONS, Builder, Unsupported

_AS_THEY_ARE = "add sub mul neg and or xor not sqrt floor ceil"
_C_LIBRARY = "exp expm1 log log1p pow sin cos tan asin acos atan atan2 sinh cosh tanh erf"


class Arithmetic:
    """`rule(name)` gives a function of values, which takes the primitive's parameters by name."""

    def __init__(self, builder: Builder) -> None:
        self.builder, self.apply = builder, builder.apply
        self._rules: Mapping[str, Callable[..., int]] = {
            **{name: self._plain(name) for name in (*COMPARISONS, *_AS_THEY_ARE.split())},
            **{name: self._called(name) for name in _C_LIBRARY.split()},
            "add_any": self._plain("add"),
            "square": lambda x: self.apply("mul", x, x),
            "rsqrt": lambda x, **_: self.apply("div", self.like(x, 1), self.apply("sqrt", x)),
            "exp2": lambda x, **_: self._called("pow")(self.like(x, 2), x),
            "is_finite": lambda x: self.apply("lt", self.apply("abs", x), self.like(x, np.inf)),
            "clamp": lambda low, x, high: self._min(self._max(x, low), high),
        }

    def rule(self, primitive: str) -> Callable[..., int] | None:
        """None for a primitive that is not elementwise, or not known."""
        return self._rules.get(primitive) or getattr(self, f"_{primitive}", None)

    def kind(self, value: int) -> np.dtype:
        """A value's type."""
        return np.dtype(self.builder.ops[value].type)

    def like(self, value: int, number: Any) -> int:
        """A constant of the same type."""
        return self.builder.constant(number, self.kind(value).name)

    def _plain(self, name: str) -> Callable[..., int]:
        return lambda *args, **_: self.apply(name, *args)

    def _called(self, name: str) -> Callable[..., int]:
        def call(*args: int, **_: Any) -> int:
            kind = self.kind(args[0]).name  # an exponent may be an integer
            converted = (self.apply("convert", arg, kind=kind) for arg in args)
            return self.builder.add("call", kind, *converted, data=name)

        return call

    def _is(self, relation: str, value: int, number: Any) -> int:
        return self.apply(relation, value, self.like(value, number))

    def _min(self, a: int, b: int) -> int:
        return self.apply("and" if self.kind(a) == "bool" else "min", a, b)

    def _max(self, a: int, b: int) -> int:
        return self.apply("or" if self.kind(a) == "bool" else "max", a, b)

    def _lt_to(self, a: int, b: int) -> int:
        """In the order of `jnp.searchsorted`, where NaN comes last."""
        only_b = self.apply("and", self.apply("ne", b, b), self.apply("eq", a, a))
        return self.apply("or", self.apply("lt", a, b), only_b)

    def _le_to(self, a: int, b: int) -> int:
        return self.apply("not", self._lt_to(b, a))

    def _abs(self, x: int) -> int:
        if self.kind(x).kind == "f":
            return self.apply("abs", x)
        return self.apply("select", self._is("lt", x, 0), self.apply("neg", x), x)

    def _sign(self, x: int) -> int:
        below = self.apply("select", self._is("lt", x, 0), self.like(x, -1), x)
        return self.apply("select", self._is("gt", x, 0), self.like(x, 1), below)

    def _logistic(self, x: int, **_: Any) -> int:
        one, decay = self.like(x, 1), self._called("exp")(self.apply("neg", x))
        return self.apply("div", one, self.apply("add", one, decay))

    def _round(self, x: int, rounding_method: Any) -> int:
        even = self.apply("rint", x)
        if rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN:
            return even
        halfway = self._is("eq", self.apply("abs", self.apply("sub", x, even)), 0.5)
        away = self.apply("add", x, self.apply("mul", self._sign(x), self.like(x, 0.5)))
        return self.apply("select", halfway, away, even)

    def _integer_pow(self, x: int, y: int) -> int:
        if y < 0:
            return self.apply("div", self.like(x, 1), self._integer_pow(x, -y))
        factors = []
        for bit in reversed(f"{y:b}"):
            factors += [x] * int(bit)
            x = self.apply("mul", x, x)
        return functools.reduce(self._plain("mul"), factors, self.like(x, 1))

    def _select_n(self, which: int, *cases: int) -> int:
        if self.kind(which) == "bool":
            return self.apply("select", which, cases[-1], cases[0])
        chosen = cases[0]
        for number, case in enumerate(cases[1:], start=1):
            chosen = self.apply("select", self._is("ge", which, number), case, chosen)
        return chosen

    def _div(self, a: int, b: int) -> int:
        """For integers, a / 0 has all bits set, and the least number / −1 is itself."""
        if self.kind(a).kind == "f":
            return self.apply("div", a, b)
        by_minus_one = self._is("eq", b, -1) if self.kind(a).kind == "i" else self.apply("ne", b, b)
        by_zero = self._is("eq", b, 0)
        harmless = self.apply("select", self.apply("or", by_zero, by_minus_one), self.like(b, 1), b)
        whole = self.apply("div", a, harmless)
        whole = self.apply("select", by_minus_one, self.apply("neg", a), whole)
        return self.apply("select", by_zero, self.like(a, -1), whole)

    def _rem(self, a: int, b: int) -> int:
        if self.kind(a).kind == "f":
            return self._called("fmod")(a, b)
        return self.apply("sub", a, self.apply("mul", self._div(a, b), b))

    def _shift_left(self, x: int, by: int) -> int:
        return self._shifted("shl", x, by, "uint")

    def _shift_right_logical(self, x: int, by: int) -> int:
        return self._shifted("shr", x, by, "uint")

    def _shift_right_arithmetic(self, x: int, by: int) -> int:
        return self._shifted("shr", x, by, "int")

    def _shifted(self, name: str, x: int, by: int, sign: str) -> int:
        """A shift by the whole width or more leaves only the bits that it shifts in."""
        bits = 8 * self.kind(x).itemsize
        by = self.apply("convert", by, kind=f"uint{bits}")
        within = self.apply("min", by, self.like(by, bits - 1))
        moved = self.apply(
            name, *(self.apply("convert", v, kind=f"{sign}{bits}") for v in (x, within))
        )
        if sign == "uint":
            moved = self.apply("select", self._is("lt", by, bits), moved, self.like(moved, 0))
        return self.apply("convert", moved, kind=self.kind(x).name)

    def _convert_element_type(self, x: int, new_dtype: Any, **_: Any) -> int:
        """A float becomes the nearest integer towards zero that the type has; NaN becomes 0."""
        new = np.dtype(new_dtype)
        if new == "bool" and self.kind(x) != "bool":
            return self._is("ne", x, 0)
        if self.kind(x).kind != "f" or new.kind not in "iu":
            return self.apply("convert", x, kind=new.name)
        limits = np.iinfo(new)
        too_high = self._is("ge", x, float(limits.max + 1))
        no_number = self.apply("or", too_high, self.apply("ne", x, x))
        inside = self.apply("max", x, self.like(x, limits.min))
        inside = self.apply("select", no_number, self.like(x, 0), inside)
        whole = self.apply("convert", inside, kind=new.name)
        return self.apply("select", too_high, self.like(whole, limits.max), whole)

    def _bitcast_convert_type(self, x: int, new_dtype: Any) -> int:
        old, new = self.kind(x), np.dtype(new_dtype)
        if old.itemsize != new.itemsize:
            raise Unsupported("reads the bits of a number as a type of another size")
        is_plain = old == new or "f" not in (old.kind, new.kind)
        return self.apply("convert" if is_plain else "bitcast", x, kind=new.name)
