"""The file format's names: which class each stored name means, and which fields it stores.

The strings here are on users' disks, and never change. The classes and their attributes may.
To add a class, add a line. To add a field, add its name, and give it a default, which older files
take. To rename an attribute, write ``stored_name="new_attribute"``.
"""

from typing import NamedTuple

from bayessurv.arrays.node import Ragged
from bayessurv.comparisons.logrank import LogRank
from bayessurv.constraints.order import Bounded, PairMember
from bayessurv.constraints.smoothing import RunningMinimum, Smoothed, SmoothedGap
from bayessurv.constraints.star import IsotonicSlopes, Polygon, StarProjection
from bayessurv.constraints.windows import WindowProjection
from bayessurv.curves.curve import Conditional
from bayessurv.curves.draws import Draws, Origin
from bayessurv.curves.hyperpriors import Unknown
from bayessurv.curves.mean_of_draws import MeanCurve
from bayessurv.curves.steps import StepCurve
from bayessurv.data.groups import Groups
from bayessurv.data.intervals import Intervals
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.distributions import families
from bayessurv.distributions.adapters import ScipyCurve
from bayessurv.empirical_bayes import guesses
from bayessurv.empirical_bayes.groups import EmpiricalBayesGroups
from bayessurv.empirical_bayes.individuals import EmpiricalBayesIndividuals
from bayessurv.estimators.product_limit import KaplanMeier, NelsonAalen
from bayessurv.estimators.turnbull import Cover, Turnbull
from bayessurv.life_testing.accelerated_life import AcceleratedLife, VectorAcceleratedLife
from bayessurv.life_testing.known_censoring import KnownCensoring, KnownFate
from bayessurv.life_testing.planning import LifeTestPlan
from bayessurv.life_testing.rows_by_level import StressTest, VectorStressTest
from bayessurv.life_testing.stress_laws import Acceleration
from bayessurv.priors.beta_stacy import BetaStacyProcess
from bayessurv.priors.dirichlet import DirichletProcess
from bayessurv.priors.gamma import GammaProcess
from bayessurv.priors.homogeneous import HomogeneousProcess
from bayessurv.priors.posterior import ConditionalPosterior, Posterior


class Kind(NamedTuple):
    """A class, and for each stored field the attribute that holds it."""

    cls: type
    attributes: dict[str, str]


def kind(cls: type, *unchanged: str, **renamed: str) -> Kind:
    """`unchanged` lists, between spaces, the fields that are stored under their own names."""
    return Kind(cls, {name: name for name in " ".join(unchanged).split()} | renamed)


# Fields that come from a base class.
_CURVE = "labels group_label"
_STEPS = f"{_CURVE} values table tail"
_DERIVED = f"{_CURVE} source"
_HORIZON = f"{_DERIVED} horizon"
_CONDITIONAL = f"{_DERIVED} age restart"
_ROWS = "weights groups"
_PRIOR = "guess strength members guess_is_fitted"
_ACCELERATED = f"{_STEPS} test alpha stress"
_STRESS_TEST = "time event weights stress model may_be_censored"

KINDS = {
    # Data
    "Groups": kind(Groups, "labels codes"),
    "Intervals": kind(Intervals, _ROWS, "lower upper lower_closed upper_closed"),
    "Lifetimes": kind(Lifetimes, _ROWS, "time event entry inclusive"),
    "Ragged": kind(Ragged, "parts layout own_axes"),
    "RiskTable": kind(RiskTable, "time at_risk deaths censored inclusive entered size labels"),
    # Curves
    "Conditional": kind(Conditional, _CONDITIONAL),
    "DelayedExponential": kind(families.DelayedExponential, _CURVE, "rate start"),
    "Draws": kind(Draws, _CURVE, "curves grid stream count chains name thinned origin"),
    "Exponential": kind(families.Exponential, _CURVE, "rate"),
    "LogLogistic": kind(families.LogLogistic, _CURVE, "exponent scale"),
    "LogNormal": kind(families.LogNormal, _CURVE, "mu sigma"),
    "MeanCurve": kind(MeanCurve, _DERIVED, "members"),
    "Origin": kind(Origin, "data prior parameters sample_stats"),
    "ScipyCurve": kind(ScipyCurve, _CURVE, "anchor law"),
    "StepCurve": kind(StepCurve, _STEPS, "time centres name"),
    "Unknown": kind(Unknown, "name distribution ndim"),
    "Weibull": kind(families.Weibull, _CURVE, "exponent scale"),
    # Estimators
    "AcceleratedLife": kind(AcceleratedLife, _ACCELERATED),
    "Acceleration": kind(Acceleration, "law reference_time variables"),
    "CensoringGuess": kind(guesses.CensoringGuess, "table censoring"),
    "Cover": kind(Cover, "first past weights censored_at closed count"),
    "EmpiricalBayesGroups": kind(
        EmpiricalBayesGroups, _DERIVED, "time total others alpha weight holds continued"
    ),
    "EmpiricalBayesIndividuals": kind(
        EmpiricalBayesIndividuals, _CURVE, "guess time event strength"
    ),
    "FollowedRows": kind(guesses.FollowedRows, "time weights laws"),
    "KaplanMeier": kind(KaplanMeier, _STEPS),
    "KernelGuess": kind(guesses.KernelGuess, "table edges mass kernel bandwidth limit"),
    "KnownCensoring": kind(KnownCensoring, _CURVE, "table censoring phi"),
    "KnownFate": kind(KnownFate, _CURVE, "table fate function"),
    "LifeTestPlan": kind(LifeTestPlan, "guess horizon time_cost variance_cost duration_cost n"),
    "LogRank": kind(LogRank, "statistic p_value degrees_of_freedom observed expected labels"),
    "NelsonAalen": kind(NelsonAalen, _STEPS),
    "ProductLimitGuess": kind(guesses.ProductLimitGuess, "table"),
    "RowCensoringGuess": kind(guesses.RowCensoringGuess, "table rows own_law at_own_time"),
    "StressTest": kind(StressTest, _STRESS_TEST),
    "Turnbull": kind(Turnbull, _STEPS, "gap cover settings"),
    "VectorAcceleratedLife": kind(VectorAcceleratedLife, _ACCELERATED),
    "VectorStressTest": kind(VectorStressTest, _STRESS_TEST),
    # Priors
    "BetaStacyProcess": kind(BetaStacyProcess, _PRIOR, "breaks"),
    "ConditionalPosterior": kind(ConditionalPosterior, _CONDITIONAL),
    "DirichletProcess": kind(DirichletProcess, _PRIOR),
    "GammaProcess": kind(GammaProcess, _PRIOR),
    "HomogeneousProcess": kind(HomogeneousProcess, _PRIOR),
    "Posterior": kind(Posterior, _CURVE, "process table log_mean ties data"),
    # Constraints
    "Bounded": kind(Bounded, _DERIVED, "other above"),
    "IsotonicSlopes": kind(IsotonicSlopes, _HORIZON, "time slope floor ceiling sign"),
    "PairMember": kind(PairMember, _DERIVED, "other above weight"),
    "Polygon": kind(Polygon, _HORIZON, "time heights name"),
    "RunningMinimum": kind(RunningMinimum, _DERIVED, "time least"),
    "Smoothed": kind(Smoothed, _DERIVED, "rate"),
    "SmoothedGap": kind(SmoothedGap, _DERIVED, "rate base other sign"),
    "StarProjection": kind(StarProjection, _HORIZON, "time slope bound sign"),
    "WindowProjection": kind(WindowProjection, _HORIZON, "time heights sign"),
}
