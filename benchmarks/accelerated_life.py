"""Which estimate of the coefficient has the narrower honest interval: by means, or by ranks?

    python benchmarks/accelerated_life.py [runs] [draws]

The tests have the insulating fluid's voltages and numbers of units, and no censoring.
"""

import sys

import numpy as np

import bayessurv as bs

COEFFICIENT = 17.7
TRUTHS = {"Weibull": bs.Weibull(0.78, 1), "lognormal": bs.LogNormal(0, 1.5)}


def main(runs=150, draws=200):
    fluid, random = bs.datasets.insulating_fluid(), np.random.default_rng(0)
    for name, truth in TRUTHS.items():
        time = truth.quantile(random.random((runs, len(fluid)))) / (fluid.group / 32) ** COEFFICIENT
        for by_ranks in (False, True):
            life = bs.accelerated_life(time, stress=fluid.group, use_stress=20, by_ranks=by_ranks)
            lower, upper = life.coefficient_interval(draws=draws, seed=1)
            error = np.sqrt(np.mean((life.coefficient - COEFFICIENT) ** 2))
            covers = np.mean((lower <= COEFFICIENT) & (upper >= COEFFICIENT))
            print(
                f"{name:10} {'ranks' if by_ranks else 'means'}: RMS error {error:.2f}, "
                f"95% interval covers {covers:.1%}, width {np.mean(upper - lower):.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
