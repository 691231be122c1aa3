"""Draw the two figures of docs/which-estimator.md from the study's results."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
FIGURES = ROOT / "docs" / "figures"
BLUE, RED = "#0072B2", "#D55E00"

# Each panel's rows: a label, the study's name for the method, and n.
COVERAGE = {
    "One sample of 100": [
        ("Kaplan-Meier", "Kaplan-Meier", 100),
        ("its band", "Kaplan-Meier: band", 100),
        ("its median", "Kaplan-Meier: median", 100),
        ("its restricted mean", "Kaplan-Meier: restricted mean", 100),
        ("Default posterior", "default posterior", 100),
        ("its band", "default posterior: band", 100),
        ("its median", "default posterior: median", 100),
        ("its restricted mean", "default posterior: restricted mean", 100),
        ("Bootstrap", "bootstrap", 100),
        ("Weibull fit", "Weibull fit", 100),
        ("IFRA or NBU, where true", "ifra", 100),
        ("Ordered pair", "ordered_pair", 100),
        ("Smoothed", "smooth", 100),
    ],
    "Priors and other designs": [
        ("Dirichlet, good guess", "Dirichlet, good guess", 100),
        ("Dirichlet, bad guess", "Dirichlet, bad guess", 100),
        ("Gamma, good guess", "gamma, good guess", 100),
        ("Gamma, bad guess", "gamma, bad guess", 100),
        ("Homogeneous, good guess", "homogeneous, good guess", 100),
        ("Homogeneous, bad guess", "homogeneous, bad guess", 100),
        ("Empirical Bayes groups", "empirical Bayes, 5 like groups", 100),
        ("Difference of posteriors", "compare: posteriors", 100),
        ("Difference of Kaplan-Meiers", "compare: Kaplan-Meier", 100),
        ("Aalen-Johansen", "Aalen-Johansen", 100),
        ("Known censoring", "known censoring", 100),
        ("Accelerated life", "accelerated life", 100),
        ("Turnbull's band", "Turnbull: band", 100),
    ],
    "The ends": [
        ("1% failed: Kaplan-Meier", "Kaplan-Meier: survival at 1%", 100),
        ("posterior", "default posterior: survival at 1%", 100),
        ("beta product", "beta product: survival at 1%", 100),
        ("10 rows: Kaplan-Meier", "Kaplan-Meier", 10),
        ("its band", "Kaplan-Meier: band", 10),
        ("30 rows: Kaplan-Meier", "Kaplan-Meier", 30),
        ("its band", "Kaplan-Meier: band", 30),
        ("30 beside 300: Kaplan-Meier", "Kaplan-Meier: small group", 30),
        ("posterior", "default posterior: small group", 30),
        ("Late entry: Kaplan-Meier", "Kaplan-Meier: late entry", 100),
        ("posterior", "default posterior: late entry", 100),
    ],
}
ERRORS = {
    "Weibull fit": "#000000",
    "Dirichlet, good guess": BLUE,
    "gamma, bad guess": "#56B4E9",
    "ifra": RED,
    "ifra isotonic": "#E69F00",
    "smooth": "#009E73",
}


def averaged(results, measure, keys):
    """Over the settings that `keys` leaves out, whose runs are independent."""
    groups = results[results.measure == measure].groupby(keys)
    return groups.agg(
        value=("value", "mean"), se=("se", lambda se: np.sqrt(np.sum(se**2)) / len(se))
    )


def draw_coverage(results):
    coverage = 100 * averaged(results, "coverage", ["method", "n"])
    figure, axes = plt.subplots(1, 3, figsize=(11, 4.2), sharex=True, layout="constrained")
    for ax, (title, rows) in zip(axes, COVERAGE.items(), strict=True):
        ax.axvline(95, color="0.6", linestyle=":")
        for place, (_, method, n) in enumerate(rows):
            value, se = coverage.loc[method, n]
            assert se <= 1, f"{method} needs more runs: its standard error is {se:.2f} points."
            colour = RED if value + 2 * se < 93 else BLUE
            ax.errorbar(value, place, xerr=2 * se, color=colour, marker="o", markersize=4)
            ax.text(109, place, f"{value:.0f}", color=colour, ha="right", va="center")
        ax.set_yticks(range(len(rows)), [label for label, _, _ in rows])
        ax.set(title=title, xlim=(54, 110), ylim=(12.6, -0.6), xticks=[60, 80, 95])
        ax.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("Coverage of 95% limits, in percent, ± 2 standard errors", size="medium")
    figure.savefig(FIGURES / "study-coverage.png", dpi=90)


def draw_errors(results):
    errors = averaged(results, "relative error", ["method", "truth", "n"])
    figure, axes = plt.subplots(1, 4, figsize=(11, 3.6), sharey=True, layout="constrained")
    for ax, truth in zip(axes, results.truth.unique(), strict=True):
        for method, colour in ERRORS.items():
            line = errors.loc[method, truth]
            ax.errorbar(line.index, line.value, 2 * line.se, color=colour, marker=".", label=method)
        ax.axhline(1, color="0.6", linestyle=":", label="Kaplan-Meier")
        ax.set(title=f"Truth: {truth}", xscale="log", yscale="log", xlabel="Rows", ylim=(0.3, 12))
        ax.set_xticks([10, 30, 100, 1000], ["10", "30", "100", "1,000"])
        ax.set_yticks([0.5, 1, 2, 4, 8], ["0.5", "1", "2", "4", "8"])
        ax.minorticks_off()
    axes[0].set_ylabel("Squared error / Kaplan-Meier's")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False
    )
    figure.savefig(FIGURES / "study-error.png", dpi=90)


if __name__ == "__main__":
    study = pd.read_csv(ROOT / "benchmarks" / "results" / "study.csv")
    draw_coverage(study)
    draw_errors(study)
