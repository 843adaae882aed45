"""A controller's gains in the forms that other programs ask for."""

from collections.abc import Mapping
from typing import NamedTuple


class Form(NamedTuple):
    """Gains mean nothing without their equation."""

    name: str
    equation: str
    gains: Mapping[str, Mapping[str, float]]  # by the unit of what is measured, then by name

    @property
    def header(self) -> list[str]:
        """Of a table with a column for each unit."""
        return [self.name, *self.gains]

    @property
    def rows(self) -> list[list[str]]:
        """A row for each gain."""
        names = next(iter(self.gains.values()))
        return [[name, *(f"{x[name]:.4g}" for x in self.gains.values())] for name in names]
