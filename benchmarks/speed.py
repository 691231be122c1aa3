"""Speed and memory, beside peers in the same run.

    python benchmarks/speed.py [--device gpu] [CASE ...]

The `benchmark` extra installs the peers. Each case runs in a process of its own, so that first
calls and peak memory are honest. Times include validation and reading the result back. A warm time
is the least of several. A case that is measured against `np.sort` runs with whichever of NumPy's
sorts, AVX-512 or AVX2, is the faster for its shape on this machine.
"""

import argparse
import functools
import importlib.util
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

CASES = {}
GRID = np.linspace(0.01, 2, 200)
EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
LONG, BATCH = (10**6,), (10_000, 200)
SORTED_SHAPES = {"million": LONG, "columns": LONG, "constraints": LONG, "growth_in_rows": LONG}
SORTED_SHAPES |= {"batch": BATCH, "tied_batch": BATCH}
SORT_TIMER = (
    "import numpy as np, timeit; x = np.random.default_rng(0).random({});"
    "print(min(timeit.repeat(lambda: np.sort(x), number=1, repeat=5)))"
)


def case(function):
    CASES[function.__name__] = function
    return function


def rows(*shape):
    random = np.random.default_rng(0)
    life, loss = random.exponential(1, shape), random.exponential(3, shape)
    return np.minimum(life, loss), life <= loss


def timed(work, repeats=7):
    """The result, the first call's seconds, and the warm seconds."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return result, seconds[0], min(seconds[1:] or seconds)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def report(name, work, yardstick=None, limit=None, repeats=5):
    """Time `work` beside a yardstick, which is a name and other work. Return the result and itself.

    The two take turns, since a shared machine's speed drifts.
    """
    result, first, warm = timed(work, repeats)
    peak, ratio = peak_megabytes(), ""
    if yardstick is not None:
        unit = timed(yardstick[1], min(repeats, 3) or 3)[2]
        for _ in range(repeats // 2):
            warm, unit = min(warm, timed(work, 3)[2]), min(unit, timed(yardstick[1], 3)[2])
        ratio = f"  {warm / unit:6.1f} × {yardstick[0]} ({1e3 * unit:.1f} ms)"
        if limit is not None:
            ratio += f", limit {limit}: {'met' if warm <= limit * unit else 'MISSED'}"
    times = f"first {first:7.3f} s  warm {1e3 * warm:8.1f} ms"
    print(f"{name:52} {times}  peak {peak:5.0f} MB{ratio}", flush=True)
    return result, (name.split(",")[0], work)


def within(name, seconds, limit):
    print(
        f"{name:52} {seconds:7.2f} s, limit {limit:.2f}: {'met' if seconds <= limit else 'MISSED'}"
    )


@functools.cache
def faster_sort(shape):
    """The setting, if any, under which NumPy sorts this shape faster than by default."""
    found = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    wide = " ".join(name for name in found if name.startswith(("AVX512", "X86_V4")))
    if not wide:
        return {}
    setting, command = (
        {"NPY_DISABLE_CPU_FEATURES": wide},
        [sys.executable, "-c", SORT_TIMER.format(shape)],
    )
    default, narrow = (
        float(subprocess.check_output(command, env=os.environ | given)) for given in ({}, setting)
    )
    print(f"np.sort of {shape}: {1e3 * default:.1f} ms, and {1e3 * narrow:.1f} without AVX-512")
    return setting if narrow < default else {}


def sorting(values):
    return "np.sort", lambda: np.sort(values)


def by_scipy(time, event, t):
    from scipy import stats

    return stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf.evaluate(t)


def by_lifelines(time, event, t):
    from lifelines import KaplanMeierFitter

    return KaplanMeierFitter().fit(time, event).survival_function_at_times(t).to_numpy()


def by_surpyval(time, event, t):
    from surpyval import KaplanMeier

    return KaplanMeier.fit(x=time, c=(~event).astype(int)).sf(t)


def by_rust_survival(time, event, t):
    from survival.surv_analysis import survfitkm

    # Its fastest settings: no standard errors, and no merging of near ties.
    fit = survfitkm(time, event.astype(np.int32), se_fit=False, timefix=False)
    return np.append(1, fit.surv)[np.searchsorted(fit.time, t, side="right")]


PEERS = {
    "scipy": by_scipy,
    "survival": by_rust_survival,
    "surpyval": by_surpyval,
    "lifelines": by_lifelines,
}


def peers():
    for module, peer in PEERS.items():
        if importlib.util.find_spec(module) is None:
            print(f'{module} is left out. For it, run pip install ".[benchmark]".')
        else:
            yield module, peer


@case
def million(bs):
    (time, event), t = rows(10**6), GRID[::2]
    name = "Kaplan-Meier, 1e6 rows"
    ours, km = report(name, lambda: bs.kaplan_meier(time, event).survival(t), sorting(time), 3)
    report("IFRA, 1e6 rows", lambda: bs.ifra(bs.kaplan_meier(time, event)).survival(t), km, 2)
    for process in (bs.DirichletProcess, bs.GammaProcess, bs.HomogeneousProcess):
        prior = process(bs.Exponential(1.0))
        mean, _ = report(
            f"{process.__name__} mean, 1e6 rows",
            lambda p=prior: p.posterior(time, event).survival(t),
            km,
            4,
        )
        np.testing.assert_allclose(mean, ours, atol=1e-5)
    for name, peer in peers():
        work = functools.partial(peer, time, event, t)
        theirs, _ = report(f"{name}, 1e6 rows", work, km, repeats=1)
        np.testing.assert_allclose(theirs, ours, rtol=0, atol=1e-9)


@case
def columns(bs):
    (time, event), t = rows(*LONG), GRID[::2]
    shares = np.random.default_rng(1).random(LONG)
    for name, more in {"weights": 0.5 + shares, "entry": 0.9 * shares * time}.items():
        fit = functools.partial(bs.kaplan_meier, time, event, **{name: more})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bs.AssumptionWarning)
            report(
                f"Kaplan-Meier with {name}, 1e6 rows",
                lambda f=fit: f().survival(t),
                sorting(time),
                9,
            )


def many_curves(bs, name, time, event):
    t = GRID[::10]
    ours, km = report(name, lambda: bs.kaplan_meier(time, event).survival(t), sorting(time), 7)
    for name, peer in peers():
        theirs, _, warm = timed(lambda p=peer: [p(time[k], event[k], t) for k in range(100)], 1)
        np.testing.assert_allclose(ours[:100], theirs, atol=1e-9)
        ratio = 100 * warm / timed(km[1])[2]
        print(f"{name} in a loop, extrapolated from 100 curves: {ratio:.0f} × ours")
    return ours, km


@case
def batch(bs):
    import jax

    time, event = rows(*BATCH)
    ours, (_, by_numpy) = many_curves(bs, "Kaplan-Meier, 10,000 curves of 200 rows", time, event)
    fit = jax.jit(lambda time, event: bs.kaplan_meier(time, event).survival(GRID[::10]))
    given, name = jax.device_put((time, event)), "The same as JAX arrays under jit"
    single, _ = report(name, lambda: np.asarray(fit(*given)), ("the NumPy route", by_numpy), 4)
    assert (
        np.mean(np.abs(single - ours) > 1e-5) < 1e-3
    )  # Float32 moves a few times past the grid's.


@case
def tied_batch(bs):
    time, event = rows(10_000, 200)
    many_curves(bs, "The same, with times rounded up to 1/64", np.ceil(64 * time) / 64, event)


@case
def draws(bs):
    t, random = np.linspace(10, 1000, 100), np.random.default_rng(0)
    gammas = "NumPy's gammas", lambda: random.gamma(0.01, size=(4000, 330))
    for process in (bs.DirichletProcess, bs.GammaProcess, bs.HomogeneousProcess):
        posterior = process().posterior(bs.datasets.lung())
        name = f"{process.__name__}, 4,000 draws on lung"
        drawn, _ = report(name, lambda p=posterior: p.sample(t, 4000, 0).survival(t), gammas, 1.5)
        error = np.sqrt(posterior.variance(t) / 4000)
        assert np.all(np.abs(drawn.mean(axis=0) - posterior.survival(t)) < 5 * error)


@case
def limits(bs):
    time, event = rows(1000, 100)
    random = np.random.default_rng(0)
    gammas = "NumPy's gammas", lambda: random.gamma(0.01, size=(4000, 330))
    for process in (bs.DirichletProcess, bs.GammaProcess, bs.HomogeneousProcess):
        posterior = process(bs.Exponential(1.0)).posterior(time, event)
        name = f"{process.__name__}, limits of 1,000 curves"
        report(name, lambda p=posterior: p.interval([0.5, 1], seed=0), gammas, 20, 2)
    posterior = bs.DirichletProcess().posterior(*rows(10**5))
    report("A posterior's summary, 100,000 rows", lambda: posterior.summary(2), repeats=1)


@case
def sizes(bs):
    report("Kaplan-Meier, gehan", lambda: bs.kaplan_meier(bs.datasets.gehan()).survival(10))
    data = [rows(n) for n in range(5000, 5500, 50)]

    def fit(sets):
        return [bs.kaplan_meier(*one).survival(GRID) for one in sets]

    fit(data[:1])
    repeats = "ten repeats", lambda: fit(data[:1] * 10)
    report("Ten new sizes, 5,000 to 5,450 rows", lambda: fit(data), repeats, 3, repeats=0)
    time, event = rows(10**6)
    plain = "no groups", lambda: bs.kaplan_meier(time, event).survival(GRID[::10])
    group = np.maximum(np.arange(10**6) - 900_000, 0) // 10
    name = "One group of 900,000 rows and 10,000 of 10"
    report(name, lambda: bs.kaplan_meier(time, event, group=group).survival(GRID[::10]), plain)


@case
def constraints(bs):
    (time, event), yardstick = rows(100_000), sorting(rows(10**6)[0])
    for operator in (bs.nbu, bs.smooth):
        name = f"{operator.__name__}, 1e5 rows at 200 times"
        report(
            name,
            lambda f=operator: f(bs.kaplan_meier(time, event)).survival(GRID),
            yardstick,
            100,
            2,
        )


@case
def individuals(bs):
    time, event = rows(100_000)
    for name, options in (
        ("known censoring", {"censoring": bs.Exponential(1 / 3)}),
        ("kernel", {}),
    ):
        fit = functools.partial(bs.empirical_bayes_individuals, time, event, **options)
        report(
            f"Individuals, {name}, 1e5 rows at 100 times",
            lambda f=fit: f().survival(GRID[::2]).shape,
            repeats=0,
        )


@case
def large_draws(bs):
    time, event = rows(100_000)
    few = time[:10_000], event[:10_000]
    report("2,000 resamples, 1e4 rows", lambda: bs.bootstrap(*few, seed=0).shape, repeats=1)
    posterior = bs.DirichletProcess().posterior(time, event)
    report("4,000 exact draws, 1e5 rows", lambda: posterior.sample(seed=0).shape, repeats=0)
    report(
        "4,000 resamples, 1e5 rows",
        lambda: bs.bootstrap(time, event, draws=4000, seed=0).shape,
        repeats=0,
    )


@case
def hyperpriors(bs):
    import numpyro.distributions as dist

    prior = bs.DirichletProcess(bs.Exponential(dist.LogNormal(0, 1)), dist.LogNormal(1, 1))
    report(
        "mcmc with two hyperpriors, 1e4 rows",
        lambda: bs.mcmc(prior, *rows(10_000), seed=0),
        repeats=0,
    )


@case
def samplers(bs):
    import jax

    compiling = []

    def listen(event, seconds, **details):
        if event.startswith("/jax/core/compile/"):
            compiling[-1] += seconds

    jax.monitoring.register_event_duration_secs_listener(listen)
    for name, data in {
        "genfan's 70 tied rows": bs.datasets.genfan(),
        "67 untied rows": bs.Lifetimes(*rows(67)),
    }.items():
        compiling.append(0.0)
        work = functools.partial(bs.mcmc, bs.GammaProcess(), data, seed=0)
        report(f"mcmc, {name}", work, repeats=0)
    within("Compiling for the second data set", compiling[1], compiling[0] / 10)


@case
def check(bs):
    work = functools.partial(bs.check, bs.GammaProcess(), bs.datasets.genfan(), seed=0)
    result, seconds, _ = timed(work, 0)
    assert result.passed
    within("check, genfan's 70 rows, first call", seconds, 20)


@case
def programs(bs):
    for name, limit in {"demo": 30, "trial_design": 60}.items():
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, EXAMPLES / f"{name}.py"]
            run = functools.partial(subprocess.check_output, command, cwd=folder)
            within(f"examples/{name}.py, as a whole process", timed(run, 0)[1], limit)


def growth(name, work, small, large):
    """Memory is counted above what the process held before the work."""
    floor = peak_megabytes()
    _, yardstick = report(f"{name}, a tenth", lambda: work(small), repeats=3)
    memory = peak_megabytes() - floor
    report(f"{name}, in full", lambda: work(large), ("a tenth", yardstick[1]), 15, repeats=1)
    print(f"{name}: memory grows {(peak_megabytes() - floor) / memory:.1f} times (limit 11)")


@case
def growth_in_rows(bs):
    time, event = np.random.default_rng(0).random(10**7), np.ones(10**7, bool)
    event[::4] = False
    growth("1e7 rows", lambda n: bs.kaplan_meier(time[:n], event[:n]).survival(GRID), 10**6, 10**7)


@case
def growth_in_curves(bs):
    time, event = np.random.default_rng(0).random((50_000, 200)), np.arange(200) % 4 > 0
    growth(
        "50,000 curves",
        lambda n: bs.kaplan_meier(time[:n], event).survival(GRID[::10]),
        5000,
        50_000,
    )


@case
def growth_in_draws(bs):
    posterior, t = bs.GammaProcess().posterior(bs.datasets.lung()), np.linspace(10, 1000, 100)
    growth("40,000 draws", lambda n: posterior.sample(t, n, 0).survival(t), 4000, 40_000)


@case
def command_line(bs):
    def run(*arguments):
        return subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    gehan = os.path.join(os.path.dirname(bs.__file__), "data", "sets", "gehan.csv")
    fit = [
        "-m",
        "bayessurv",
        "fit",
        gehan,
        "--time",
        "weeks",
        "--event",
        "event",
        "--group",
        "group",
    ]
    importing = "import jax", lambda: run("-c", "import jax")
    report("bayessurv fit, gehan", lambda: run(*fit), importing, 4, repeats=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"among {', '.join(CASES)}")
    parser.add_argument("--device", choices=["cpu", "gpu"], default="cpu")
    parser.add_argument("--here", action="store_true", help="run in this process")
    options = parser.parse_args()
    if set(options.cases) - set(CASES):
        parser.error(f"the cases are {', '.join(CASES)}")
    os.environ["JAX_PLATFORMS"] = "cuda,cpu" if options.device == "gpu" else "cpu"
    for name in options.cases or CASES:
        if options.here:
            import bayessurv

            CASES[name](bayessurv)
            continue
        setting = faster_sort(SORTED_SHAPES[name]) if name in SORTED_SHAPES else {}
        if setting:
            print(f"{name} runs without AVX-512.", flush=True)
        command = [sys.executable, __file__, name, "--here", "--device", options.device]
        if subprocess.run(command, env=os.environ | setting).returncode:
            sys.exit(f"The case {name} failed.")


if __name__ == "__main__":
    main()
