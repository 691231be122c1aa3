"""Columns of labels: the groups, and the rows that `where` selects."""

import dataclasses
import numbers
import re
from collections.abc import Mapping, Sequence

import numpy as np

from bayessurv.data.groups import Groups
from bayessurv.data.reading.cells import Cells, clean, key, narrow, objects
from bayessurv.data.reading.statuses import as_list, status_of
from bayessurv.data.reading.table import Column, Table

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)([.,]\d+)?")


@dataclasses.dataclass(frozen=True)
class Labels:
    """A column of positions in `names`, and the order that the source gives those."""

    codes: Column
    names: np.ndarray
    order: Sequence[object] = ()

    def groups(self, rows: np.ndarray | slice) -> Groups:
        codes = self.codes.values[rows]
        used = np.flatnonzero(np.bincount(codes))
        groups = Groups.of(self.names[used], used.size).in_order(self.order)
        positions = np.zeros(len(self.names), np.int64)
        positions[used] = groups.codes
        return Groups(groups.labels, positions[codes])


def as_labels(table: Table, cells: Cells) -> Labels:
    names, codes = cells.distinct
    # "-" is a label beside "+". In a frame, which has real nulls, so is any other text.
    kept = [
        isinstance(name, str)
        and (name in ("-", "*") or (name != "" and not table.dialect.all_text))
        for name in names
    ]
    blank = cells.blank & ~np.array(kept, bool)
    column, present = Column(cells.title, codes, blank[codes]), names[~blank].tolist()
    worded = cells.value_labels
    if present and len({worded[name] for name in present if name in worded}) == len(set(present)):
        by_code = [worded[name] for name in sorted(set(present))]
        return Labels(column, objects([worded.get(name) for name in names]), by_code)
    if table.dialect.all_text:
        return Labels(column, _from_text(table, cells.title, names, set(present)))
    order = [clean(name) if isinstance(name, str) else name for name in cells.categories]
    return Labels(column, names, list(dict.fromkeys(order)))


def _from_text(table: Table, title: str, names: np.ndarray, present: set[object]) -> np.ndarray:
    if all(map(is_number, present)):
        named = {name: float(str(name).replace(",", ".")) for name in present}
        # Labels such as "1.1" and "1.10" differ as text only.
        if len(set(named.values())) == len(set(map(str, present))):
            whole = all(value.is_integer() and abs(value) < 2**53 for value in named.values())
            return np.array([named.get(name, 0) for name in names], int if whole else float)
    texts = sorted(map(str, present))
    if len({key(narrow(text)) for text in texts}) < len(set(texts)):
        table.notes.append(
            f"Column {title!r} has labels that differ only in letter case or width, which are "
            f"kept as separate groups: {texts[:10]}."
        )
    if table.dialect.assumed_encoding and not "".join(texts).isascii():
        table.notes.append(
            f"The file is not UTF-8, so its labels were read as {table.dialect.assumed_encoding}: "
            f"{texts[:10]}. If they look wrong, pass encoding=."
        )
    return objects([str(name) for name in names])


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_PLAIN_NUMBER.fullmatch(cell))
    return isinstance(cell, numbers.Real) and not isinstance(cell, bool)


def select(table: Table, where: Mapping[str, object]) -> None:
    """Keep the rows in which each of these columns has its value, or one of its values."""
    if not where:
        return
    chosen = []
    for name, wanted in where.items():
        cells = table.column(name)
        matches = [k for value in as_list(wanted) for k in _matching(cells, value)]
        chosen.append(np.isin(cells.distinct[1], matches))
    rows = np.flatnonzero(np.logical_and.reduce(chosen))
    if not rows.size:
        raise ValueError(f"No row meets all of where={dict(where)}. Check the conditions.")
    table.keep(rows)


def _matching(cells: Cells, value: object) -> list[int]:
    """The distinct cells that are this value: as written, else in any case, else as a number."""
    found = cells.distinct[0].tolist()
    for form in (lambda cell: clean(str(cell)), key, lambda cell: status_of(cell).token):
        wanted = form(value)
        matches = [
            k
            for k, cell in enumerate(found)
            if (cells.blank[k] if value is None else form(cell) == wanted)
            or (cell in cells.value_labels and form(cells.value_labels[cell]) == wanted)
        ]
        if matches:
            return matches
    raise ValueError(
        f"where= asks for {value!r}, which occurs nowhere in {cells.title!r}. That column holds "
        f"{sorted(found, key=str)[:10]}."
    )


def note_mixed_endpoints(table: Table, position: int) -> None:
    """A CDISC file has one row for each subject and endpoint."""
    (cells,) = table.load([position])
    found = sorted(set(map(str, cells.distinct[0][~cells.blank])))
    if len(found) > 1:
        table.notes.append(
            f"Column {cells.title!r} holds several endpoints, {found[:10]}, whose rows are pooled. "
            f"Choose one, as with where={{{cells.title!r}: {found[0]!r}}}."
        )
