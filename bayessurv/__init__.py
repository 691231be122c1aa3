"""Nonparametric life distributions, frequentist and Bayesian.

The names listed here are the public interface. The modules behind them are not.
"""

from bayessurv.arrays.boundary import TooLargeError
from bayessurv.comparisons.compare import compare
from bayessurv.comparisons.logrank import logrank
from bayessurv.comparisons.order_test import OrderTest, order_test
from bayessurv.comparisons.pairwise import pairwise_logrank
from bayessurv.competing_risks.aalen_johansen import aalen_johansen
from bayessurv.competing_risks.gray import gray_test
from bayessurv.competing_risks.latent import latent_risks
from bayessurv.constraints.ageing import dfr, dfra, ifr, ifra, in_class, nbu, nwu, polygon
from bayessurv.constraints.ageing_test import AgeingTest, ageing_test
from bayessurv.constraints.order import at_least, at_most, ordered_groups, ordered_pair
from bayessurv.constraints.smoothing import smooth, smooth_at_least, smooth_pair
from bayessurv.curves.answers import UndefinedError
from bayessurv.curves.caveats import AssumptionWarning
from bayessurv.curves.curve import Curve
from bayessurv.curves.draws import Draws
from bayessurv.curves.from_arrays import step_curve, step_draws
from bayessurv.curves.grids import GridWarning
from bayessurv.data import datasets
from bayessurv.data.competing_risks import CompetingRisks
from bayessurv.data.counting.tabulate import risk_table
from bayessurv.data.intervals import Intervals
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.reading.files import read_competing_risks, read_intervals, read_lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.distributions.families import Exponential, LogLogistic, LogNormal, Weibull
from bayessurv.distributions.fitting import fit_distribution
from bayessurv.empirical_bayes.groups import bayes_risk, empirical_bayes_groups
from bayessurv.empirical_bayes.individuals import empirical_bayes_individuals
from bayessurv.estimators.bootstrap import bootstrap
from bayessurv.estimators.product_limit import kaplan_meier, nelson_aalen
from bayessurv.estimators.turnbull import turnbull
from bayessurv.inference.check import check
from bayessurv.inference.diagnostics import ConvergenceWarning
from bayessurv.inference.evidence import (
    RoundingWarning,
    log_evidence,
    maximize_evidence,
    sensitivity,
)
from bayessurv.inference.latent import latent_curve
from bayessurv.inference.nuts import mcmc
from bayessurv.life_testing.accelerated_life import accelerated_life
from bayessurv.life_testing.forecast import forecast
from bayessurv.life_testing.known_censoring import followed_up, known_censoring, known_fate
from bayessurv.life_testing.paper import probability_plot
from bayessurv.life_testing.planning import LifeTestPlan
from bayessurv.life_testing.simulation import simulate
from bayessurv.priors.beta_stacy import BetaStacyProcess
from bayessurv.priors.dirichlet import DirichletProcess
from bayessurv.priors.gamma import GammaProcess
from bayessurv.priors.homogeneous import HomogeneousProcess
from bayessurv.priors.posterior import Posterior
from bayessurv.priors.prior import Prior
from bayessurv.regression.cox import cox
from bayessurv.regression.proportional_hazards import proportional_hazards
from bayessurv.storage.netcdf import load, save

# These register what `check` and `Prior.posterior` do with their own kinds of data.
from bayessurv.competing_risks import check as _check_risks  # isort: skip  # noqa: F401
from bayessurv.inference import check_intervals as _check_intervals  # isort: skip  # noqa: F401
from bayessurv.regression import check as _check_regression  # isort: skip  # noqa: F401

__version__ = "0.1.0"

__all__ = [
    "AgeingTest",
    "AssumptionWarning",
    "BetaStacyProcess",
    "CompetingRisks",
    "ConvergenceWarning",
    "Curve",
    "DirichletProcess",
    "Draws",
    "Exponential",
    "GammaProcess",
    "GridWarning",
    "HomogeneousProcess",
    "Intervals",
    "LifeTestPlan",
    "Lifetimes",
    "LogLogistic",
    "LogNormal",
    "OrderTest",
    "Posterior",
    "Prior",
    "RiskTable",
    "RoundingWarning",
    "TooLargeError",
    "UndefinedError",
    "Weibull",
    "aalen_johansen",
    "accelerated_life",
    "ageing_test",
    "at_least",
    "at_most",
    "bayes_risk",
    "bootstrap",
    "check",
    "compare",
    "cox",
    "datasets",
    "dfr",
    "dfra",
    "empirical_bayes_groups",
    "empirical_bayes_individuals",
    "fit_distribution",
    "followed_up",
    "forecast",
    "gray_test",
    "ifr",
    "ifra",
    "in_class",
    "kaplan_meier",
    "known_censoring",
    "known_fate",
    "latent_curve",
    "latent_risks",
    "load",
    "log_evidence",
    "logrank",
    "maximize_evidence",
    "mcmc",
    "nbu",
    "nelson_aalen",
    "nwu",
    "order_test",
    "ordered_groups",
    "ordered_pair",
    "pairwise_logrank",
    "polygon",
    "probability_plot",
    "proportional_hazards",
    "read_competing_risks",
    "read_intervals",
    "read_lifetimes",
    "risk_table",
    "save",
    "sensitivity",
    "simulate",
    "smooth",
    "smooth_at_least",
    "smooth_pair",
    "step_curve",
    "step_draws",
    "turnbull",
]
