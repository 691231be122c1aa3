"""The table of numbers at risk under a plot. It is laid out anew whenever the figure is drawn.

Lengths are in points. This module imports Matplotlib, so it is imported only to draw.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties
from matplotlib.gridspec import SubplotSpec
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.text import Annotation
from matplotlib.ticker import AutoLocator
from matplotlib.transforms import Bbox

from bayessurv.display.lettering import literal, width, wrapped
from bayessurv.display.risk_rows import RiskRow

_HEADING = "At risk"
_GAP = 7.0
_EDGE = 2.0
_LEADING = 1.4
_SMALLEST_TYPE = 6.0
# Of the axes' width, what names may take when a layout engine will make room for them.
_SHARE_FOR_NAMES = 0.3


class _Cell(NamedTuple):
    text: str
    time: float | None  # None for a name, which stands at the left edge of the axes.
    offset: tuple[float, float]
    align: str
    size: float
    row: int | None  # None for the heading.


class AtRiskTable(Artist):
    """Counts under the axes' current ticks. Its cells are among `ax.texts`."""

    zorder = 2.9  # Drawn before the cells, so that it can replace them.

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self.ax, self.size = ax, FontProperties(size="small").get_size_in_points()
        self.rows: list[RiskRow] = []
        self._cells: list[_Cell] = []
        self._texts: list[Annotation] = []
        self.set_clip_on(False)
        ax.add_artist(self)
        if ax.get_axes_locator() is None:
            ax.set_axes_locator(_RoomBelow(self))  # type: ignore[arg-type]
        if type(ax.xaxis.get_major_locator()) is AutoLocator:
            ax.xaxis.set_major_locator(_RoomyTicks(self))

    @classmethod
    def of(cls, ax: Axes) -> "AtRiskTable":
        return next((a for a in ax.artists if isinstance(a, cls)), None) or cls(ax)

    def extend(self, rows: Sequence[RiskRow]) -> None:
        self.rows.extend(rows)
        self._refresh(None)

    def draw(self, renderer: RendererBase) -> None:
        # The axes listed what to draw before this call, so they do not know of new cells.
        if self._refresh(renderer):
            for text in self._texts:
                text.draw(renderer)

    def get_window_extent(self, renderer: RendererBase | None = None) -> Bbox:
        self._refresh(renderer)
        return Bbox.union([text.get_window_extent(renderer) for text in self._texts])

    def points(self, pixels: float) -> float:
        return pixels * 72 / self.ax.figure.dpi

    def free_corner(self) -> tuple[float, float]:
        """How far left and down the table may reach, in shares of the figure."""
        own = self.ax.get_position(original=True)
        others = [ax.get_position(original=True) for ax in self.ax.figure.axes]
        left = [b.x1 for b in others if b.x1 <= own.x0 and b.y0 < own.y1 and b.y1 > own.y0]
        below = [b.y1 for b in others if b.y1 <= own.y0 and b.x0 < own.x1 and b.x1 > own.x0]
        return max(left, default=0), max(below, default=0)

    @property
    def has_layout_engine(self) -> bool:
        engine = self.ax.figure.figure.get_layout_engine()
        return isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine)

    def depth(self, renderer: RendererBase | None) -> float:
        """From the bottom of the axes to that of the table."""
        return self.size * _LEADING / 2 - self._lay_out(renderer)[-1].offset[1]

    def _refresh(self, renderer: RendererBase | None) -> bool:
        cells = self._lay_out(renderer)
        if cells == self._cells:
            return False
        for text in self._texts:
            text.set_visible(False)
            text.remove()
        self._cells, self._texts = cells, [self._write(cell) for cell in cells]
        return True

    def _write(self, cell: _Cell) -> Annotation:
        style = (
            {"fontweight": "bold"} if cell.row is None else {"color": self.rows[cell.row].colour}
        )
        return self.ax.annotate(
            literal(cell.text), (cell.time or 0, 0), cell.offset,
            xycoords=self.ax.transAxes if cell.time is None else self.ax.get_xaxis_transform(),
            textcoords="offset points", ha=cell.align, va="center", fontsize=cell.size,
            annotation_clip=False, in_layout=False, **style,
        )  # fmt: skip

    def _lay_out(self, renderer: RendererBase | None) -> list[_Cell]:
        ticks = _in_view(self.ax, self.ax.get_xticks())
        x = np.array([self._from_left(tick) for tick in ticks])
        counts = [[_number(count) for count in row.at(ticks)] for row in self.rows]
        widths = np.array(
            [max(width(c, self.size) for c in at) for at in zip(*counts, strict=True)]
        )
        scale, shown = _fitting(x, widths, min(_SMALLEST_TYPE / self.size, 1))
        overhang = np.max(scale * widths[shown] / 2 - x[shown], initial=0)
        longest = max(width(row.name, self.size) for row in self.rows)
        if not self.rows[0].name:  # Counts without a name share the heading's line.
            longest = max(longest, width(_HEADING, self.size, bold=True))
        # Names stand left of their counts if they fit there, and otherwise above them.
        beside = overhang + _GAP + longest <= self._room_to_the_left()
        edge = -overhang - (_GAP + longest if beside else 0)

        decoration = self.ax.xaxis.get_tightbbox(renderer)
        below = 0 if decoration is None else self.points(self.ax.bbox.y0 - decoration.y0)
        step, line_width = _LEADING * self.size, self.points(self.ax.bbox.width)
        y = -round(max(below, 0), 1) - self.size
        cells = [_Cell(_HEADING, None, (edge, y), "left", self.size, None)]
        if beside and not self.rows[0].name:
            y += step
        for k, row in enumerate(self.rows):
            for line in wrapped(row.name, self.size, np.inf if beside else line_width):
                y -= step
                cells.append(_Cell(line, None, (edge, y), "left", self.size, k))
            y -= 0 if beside and row.name else step
            for at in shown:
                cells.append(
                    _Cell(counts[k][at], ticks[at], (0, y), "center", scale * self.size, k)
                )
        return cells

    def _from_left(self, time: float) -> float:
        return self.points(self.ax.get_xaxis_transform().transform((time, 0))[0] - self.ax.bbox.x0)

    def _room_to_the_left(self) -> float:
        limit = self.ax.figure.transSubfigure.transform(self.free_corner())[0]
        room = self.points(self.ax.bbox.x0 - limit) - _EDGE
        if self.has_layout_engine:
            room = max(room, _SHARE_FOR_NAMES * self.points(self.ax.bbox.width))
        return room


class _RoomBelow:
    """Places the axes where no layout engine does: it raises their bottom until the table fits."""

    def __init__(self, table: AtRiskTable) -> None:
        self.table = table

    def get_subplotspec(self) -> SubplotSpec | None:  # `tight_layout` asks for it.
        return self.table.ax.get_subplotspec()

    def __call__(self, ax: Axes, renderer: RendererBase | None) -> Bbox:
        table, box = self.table, ax.get_position(original=True)
        if table.has_layout_engine or table not in table.ax.artists:
            return box
        for twin in ax.get_shared_x_axes().get_siblings(ax):
            overlaid = np.array_equal(twin.get_position(original=True).bounds, box.bounds)
            if overlaid and twin.get_axes_locator() is None:
                twin.set_axes_locator(self)
        height = table.points(ax.figure.bbox.height)
        lowest = table.free_corner()[1] + (table.depth(renderer) + _EDGE) / height
        bottom = np.clip(lowest, box.y0, box.y1 - 0.1 * box.height)
        return Bbox.from_extents(box.x0, bottom, box.x1, box.y1)


class _RoomyTicks(AutoLocator):
    """Matplotlib's usual ticks, but few enough for the counts to stand apart."""

    def __init__(self, table: AtRiskTable) -> None:
        super().__init__()
        self.table = table

    def __call__(self) -> Sequence[float]:
        table = self.table
        largest = [_number(row.counts.max()) for row in table.rows]
        needed = max((width(text, table.size) for text in largest), default=0) + 2 * _GAP
        room = min(table.points(table.ax.bbox.width) // needed, table.ax.xaxis.get_tick_space())
        self.set_params(nbins=int(np.clip(room, 1, 9)))
        return _in_view(table.ax, super().__call__()).tolist()


def _in_view(ax: Axes, ticks: Sequence[float] | np.ndarray) -> np.ndarray:
    low, high = sorted(ax.get_xlim())
    ticks, slack = np.unique(ticks).astype(float), 1e-10 * (high - low)
    return ticks[(ticks >= low - slack) & (ticks <= high + slack)]


def _number(count: float) -> str:
    """To one decimal, unless that would round someone's weight to nobody."""
    return f"{count:.1g}" if count < 0.1 else f"{round(count, 1):.12g}"


def _fitting(x: np.ndarray, widths: np.ndarray, least: float) -> tuple[float, list[int]]:
    """A scale for the type, and the columns that then do not touch. Smaller type is tried first."""
    scales = (abs(np.diff(x)) - _EDGE) / ((widths[1:] + widths[:-1]) / 2)
    scale = float(np.clip(scales.min(initial=1), least, 1))
    shown: list[int] = []
    for at in range(len(x)):
        last = shown[-1] if shown else None
        if last is None or abs(x[at] - x[last]) > scale * (widths[at] + widths[last]) / 2 + 1:
            shown.append(at)
    return scale, shown
