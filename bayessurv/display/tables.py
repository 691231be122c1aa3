"""Tables as frames, text, HTML and CSV. A table here is a dict of equally long columns."""

import csv
import html
import io
import math
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, Any]
Labels = tuple[Any, ...] | None


def axis_names(shape: tuple[int, ...], labels: Labels) -> list[str]:
    plain = len(shape) - (labels is not None)
    names = ["batch"] if plain == 1 else [f"batch_{axis}" for axis in range(plain)]
    return names + ["group"] * (labels is not None)


def _keys(shape: tuple[int, ...], labels: Labels, rows: Any) -> Columns:
    positions = np.indices(shape).reshape(len(shape), math.prod(shape))
    keys = dict(zip(axis_names(shape, labels), positions, strict=True))
    if labels is not None:
        keys["group"] = np.array(labels)[keys["group"]]
    return {name: np.repeat(key, rows) for name, key in keys.items()}


def member_names(shape: tuple[int, ...], labels: Labels) -> list[str]:
    keys = _keys(shape, labels, 1).values()
    return [" ".join(str(key[member]) for key in keys) for member in range(math.prod(shape))]


def keyed(columns: Columns, shape: tuple[int, ...], labels: Labels, rows: int = -1) -> Columns:
    """Flatten columns of shape `shape`, or `(*shape, rows)`, behind the keys of the batch."""
    full = shape if rows < 0 else (*shape, rows)
    flat = {n: np.broadcast_to(x, full).ravel() for n, x in columns.items() if x is not None}
    return _keys(shape, labels, abs(rows)) | flat


def stacked(parts: Iterable[Columns], shape: tuple[int, ...], labels: Labels) -> Columns:
    """Join the tables of the members of a batch, behind its keys."""
    parts = list(parts)
    rows = [len(next(iter(part.values()))) for part in parts]
    return _keys(shape, labels, rows) | {n: np.concatenate([p[n] for p in parts]) for n in parts[0]}


def as_frame(columns: Columns) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)


def cell(name: str, value: Any) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    if value == np.inf and name.startswith("median"):
        return "not reached"
    # Draws do not resolve these, and a printed 1 would claim certainty.
    if name.startswith("probability") and (value < 0.001 or value > 0.999):
        return ">0.999" if value > 0.5 else "<0.001"
    return f"{value:.0f}" if 1e4 <= abs(float(value)) < 1e12 else f"{value:.4g}"


def _cells(columns: Columns) -> list[list[str]]:
    return [[name, *(cell(name, value) for value in values)] for name, values in columns.items()]


def printable(text: str) -> str:
    """Text that `print` accepts: letters that the console's encoding lacks are escaped."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not "−".encode(encoding, "ignore"):
        text = text.replace("−", "-")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def as_text(columns: Columns) -> str:
    cells = [list(map(printable, texts)) for texts in _cells(columns)]
    padded = [[text.rjust(max(map(len, texts))) for text in texts] for texts in cells]
    return "\n".join("  ".join(row) for row in zip(*padded, strict=True))


def as_html(heading: str, columns: Columns) -> str:
    def escape(text: str) -> str:
        # A notebook would typeset what stands between two dollar signs.
        return html.escape(text).replace("$", "<span>$</span>")

    rows = [
        "".join(f"<{tag}>{escape(text)}</{tag}>" for text in row)
        for number, row in enumerate(zip(*_cells(columns), strict=True))
        for tag in ["td" if number else "th"]
    ]
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    style = 'class="tex2jax_ignore mathjax_ignore"'
    return f"<table {style}><caption>{escape(heading)}</caption>{body}</table>"


def as_csv(columns: Columns) -> str:
    def inert(value: Any) -> Any:
        # A spreadsheet would run such a text as a formula; the apostrophe marks it as text.
        risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(map(inert, row.values()) for row in as_records(columns))
    return text.getvalue()


def as_records(columns: Columns) -> list[dict[str, Any]]:
    lists = [np.asarray(values).tolist() for values in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]
