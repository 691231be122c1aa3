"""Write the tables and the figure of docs/which-estimator.md from the study's results."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "which-estimator.md"
TRUTHS = ["exponential", "wear-out", "early failure", "lognormal"]
LINES = {
    "Weibull fit": "#000000",
    "Dirichlet, good guess": "#0072B2",
    "gamma, bad guess": "#56B4E9",
    "ifra": "#D55E00",
    "ifra isotonic": "#E69F00",
    "smooth": "#009E73",
}


def averaged(results, measure):
    """Over light and heavy censoring, whose runs are independent."""
    groups = results[results.measure == measure].groupby(["n", "method", "truth"], sort=False)
    return groups.agg(
        value=("value", "mean"), se=("se", lambda se: np.sqrt(np.sum(se**2)) / len(se))
    )


def table(rows, cell):
    cells = rows.apply(cell, axis=1).unstack("truth").reindex(rows.index.unique("method"))
    lines = [
        ["", *TRUTHS],
        ["---"] * 5,
        *([name, *row] for name, row in cells[TRUTHS].fillna("").iterrows()),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def coverage_cell(row):
    text = f"{100 * row.value:.0f} ± {100 * row.se:.1f}"
    return text if 92 <= round(100 * row.value) <= 98 else f"**{text}**"


def draw(errors):
    figure, axes = plt.subplots(1, 4, figsize=(11, 3.6), sharey=True, layout="constrained")
    for ax, truth in zip(axes, TRUTHS, strict=True):
        for method, colour in LINES.items():
            line = errors.xs((method, truth), level=["method", "truth"]).sort_index()
            ax.errorbar(line.index, line.value, 2 * line.se, color=colour, marker=".", label=method)
        ax.axhline(1, color="0.6", linestyle=":", label="Kaplan-Meier")
        ax.set(title=truth, xscale="log", yscale="log", xlabel="n", ylim=(0.3, 12))
        ax.set_yticks([0.5, 1, 2, 4, 8], ["0.5", "1", "2", "4", "8"])
        ax.minorticks_off()
    axes[0].set_ylabel("Squared error / Kaplan-Meier's")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False
    )
    figure.savefig(PAGE.with_suffix(".png"), dpi=90)


if __name__ == "__main__":
    results = pd.read_csv(ROOT / "benchmarks" / "results" / "study.csv")
    errors, text = (
        averaged(results, "relative error").sort_index(level="n", sort_remaining=False),
        PAGE.read_text("utf-8"),
    )
    tables = {
        "error": table(errors.loc[100], lambda row: f"{row.value:.2f} ± {row.se:.2f}"),
        "coverage": table(averaged(results[results.n == 100], "coverage").loc[100], coverage_cell),
    }
    for name, rows in tables.items():
        text = re.sub(
            rf"(<!-- {name} -->\n).*?(<!-- end -->)", rf"\1\n{rows}\n\n\2", text, flags=re.S
        )
    PAGE.write_text(text, "utf-8")
    draw(errors)
