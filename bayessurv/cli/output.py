"""What the commands write."""

import json
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import click

from bayessurv.display import tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIGURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def echo(text: str, stream: TextIO | None, exact: bool = False) -> None:
    """Escape what the stream's encoding lacks or, if the text must stay exact, write UTF-8."""
    if stream is None:  # As under pythonw.
        return
    encoding = getattr(stream, "encoding", None) or "utf-8"
    shown = text.encode(encoding, "backslashreplace").decode(encoding)
    click.echo(text.encode() if exact and shown != text else shown, stream, nl=False)


def progress(step: str) -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        echo(f"{step} ...\n", sys.stderr)


def write(style: str, facts: dict[str, object], text: list[str], **named: tables.Columns) -> None:
    """JSON gets `facts` and all the tables, CSV the last table, and people `text`."""
    if style == "json":
        records = {name: list(map(_finite, tables.as_records(t))) for name, t in named.items()}
        echo(json.dumps(facts | records, indent=2, allow_nan=False) + "\n", sys.stdout)
    elif style == "csv":
        echo(tables.as_csv(list(named.values())[-1]), sys.stdout, exact=True)
    else:
        echo("\n\n".join(text) + "\n", sys.stdout)


def _finite(record: dict[str, object]) -> dict[str, object]:
    """JSON has no NaN and no infinity."""
    return {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in record.items()
    }


def require_figure_path(path: Path | None) -> None:
    """Refuse before the work, not after it."""
    if path is not None and path.suffix.lower() not in _FIGURES:
        raise click.UsageError(f"--plot needs a name that ends in one of {', '.join(_FIGURES)}.")
    if path is not None and not path.parent.is_dir():
        raise click.UsageError(f"--plot: the folder {path.parent} does not exist. Create it first.")


def save_figure(path: Path | None, draw: Callable[["Axes"], object]) -> None:
    if path is not None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4, 4.8), layout="constrained")
        draw(figure.subplots())
        figure.savefig(path, dpi=200)
