"""What a report says, whatever its format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from wmrbatch.report.motion import Motion

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_TABLE_ROWS = 60


class Verdict(NamedTuple):
    """A sentence or a table's cell that is good or bad news. Its words say which, too."""

    text: str
    tone: Literal["good", "bad", "plain"] = "plain"
    link: str = ""  # relative to the page


@dataclass(frozen=True)
class Table:
    """Rows of text. The first `labels` columns are names; the rest are figures."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Verdict]]
    labels: int = 1
    note: str = ""
    columns: int = 3  # of the page's grid

    @property
    def cells(self) -> list[list[Verdict]]:
        """The rows that are shown."""
        return [
            [cell if isinstance(cell, Verdict) else Verdict(cell) for cell in row]
            for row in self.rows[:MAX_TABLE_ROWS]
        ]

    @property
    def footnote(self) -> str:
        """The note, and how many rows are left out."""
        cut = f"The first {MAX_TABLE_ROWS} of {len(self.rows):,} rows."
        return f"{self.note} {cut}".strip() if len(self.rows) > MAX_TABLE_ROWS else self.note


@dataclass(frozen=True)
class Listing:
    """Text whose line breaks matter, such as a file."""

    title: str
    text: str
    folded: bool = False


@dataclass(frozen=True)
class Chart:
    """One plot. `draw` fills the axes; their place, title and legend are not its concern."""

    title: str
    draw: Callable[["Axes"], None]
    size: tuple[int, int] = (1, 1)  # in columns and rows of the page's grid
    # A "map" has equal aspect. Playback moves the robot on a "scene" map, and a cursor on "time".
    kind: Literal["plain", "time", "map", "scene"] = "plain"


Item: TypeAlias = Chart | Table | Listing


@dataclass(frozen=True)
class Section:
    """Items under a heading. With `motion`, they can be played."""

    title: str
    items: Sequence[Item]
    note: str = ""
    motion: Motion | None = None


@dataclass
class Document:
    """The answer first, then the command that repeats it, then the evidence."""

    title: str
    subtitle: str
    verdicts: list[Verdict] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    answer: list[Table] = field(default_factory=list)
    command: str = ""
    sections: list[Section] = field(default_factory=list)
    footer: str = ""

    @property
    def filled_sections(self) -> list[Section]:
        """The sections that have something to show."""
        return [section for section in self.sections if section.items]

    @property
    def charts(self) -> list[Chart]:
        """Every chart, in order."""
        return [x for section in self.sections for x in section.items if isinstance(x, Chart)]

    @property
    def motion(self) -> Motion | None:
        """What an animation shows."""
        return next((section.motion for section in self.sections[::-1] if section.motion), None)
