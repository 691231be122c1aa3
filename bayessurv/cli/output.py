"""What the commands write."""

import json
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from bayessurv.display import tables

_FIGURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def progress(step: str) -> None:
    if sys.stderr.isatty():
        click.echo(f"{step} ...", err=True)


def write(style: str, facts: dict[str, Any], text: list[str], **named: tables.Columns) -> None:
    """JSON gets `facts` and all the tables, CSV the last table, and people `text`."""
    if style == "json":
        records = {name: list(map(_finite, tables.as_records(t))) for name, t in named.items()}
        click.echo(json.dumps(facts | records, indent=2, allow_nan=False))
    elif style == "csv":
        click.echo(tables.as_csv(list(named.values())[-1]), nl=False)
    else:
        click.echo("\n\n".join(text))


def _finite(record: dict[str, Any]) -> dict[str, Any]:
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


def save_figure(path: Path | None, draw: Callable[[Any], Any]) -> None:
    if path is not None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4, 4.8), layout="constrained")
        draw(figure.subplots())
        figure.savefig(path, dpi=200)
