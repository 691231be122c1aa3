"""The file format's names: which class each stored name means, and which fields it stores.

The strings here are on users' disks, and never change. The classes and their attributes may.
To add a class, add a line. To add a field, add its name, and give it a default, which older files
take. To rename an attribute, write ``stored_name="new_attribute"``.
"""

from typing import NamedTuple

from bayessurv.arrays.node import Ragged
from bayessurv.comparisons.by_draws import DrawComparison
from bayessurv.comparisons.by_normal import NormalComparison
from bayessurv.comparisons.logrank import LogRank
from bayessurv.comparisons.order_test import OrderTest
from bayessurv.comparisons.pairwise import PairwiseLogRank
from bayessurv.competing_risks.aalen_johansen import AalenJohansen, CauseEstimate
from bayessurv.competing_risks.draws import CauseSteps, RiskDraws
from bayessurv.competing_risks.gray import GrayTest
from bayessurv.competing_risks.posterior import CausePosterior, RiskPosterior
from bayessurv.constraints.ageing_test import AgeingTest
from bayessurv.constraints.cells import AdditiveFit, MonotoneHazard
from bayessurv.constraints.evidence import Evidence
from bayessurv.constraints.order import Bounded, OrderedSteps, PairMember
from bayessurv.constraints.ranked import Ranked
from bayessurv.constraints.smoothing import RunningMinimum, Smoothed, SmoothedGap
from bayessurv.constraints.star import IsotonicSlopes, Polygon, StarProjection
from bayessurv.constraints.windows import WindowProjection
from bayessurv.curves.curve import Conditional
from bayessurv.curves.draws import Draws, Origin
from bayessurv.curves.hyperpriors import Unknown
from bayessurv.curves.mean_of_draws import MeanCurve
from bayessurv.curves.steps import StepCurve
from bayessurv.data.competing_risks import CompetingRisks
from bayessurv.data.counting.exits import Exits
from bayessurv.data.groups import Groups
from bayessurv.data.intervals import Intervals
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.distributions import families
from bayessurv.distributions.adapters import ScipyCurve
from bayessurv.distributions.fitted import FittedDistribution
from bayessurv.distributions.step_guess import StepGuess
from bayessurv.empirical_bayes import guesses
from bayessurv.empirical_bayes.groups import EmpiricalBayesGroups
from bayessurv.empirical_bayes.individuals import EmpiricalBayesIndividuals
from bayessurv.estimators.product_limit import KaplanMeier, NelsonAalen, RobustKaplanMeier
from bayessurv.estimators.turnbull import Cover, Turnbull
from bayessurv.inference.interval_posterior import GuidedCurve, IntervalPosterior
from bayessurv.life_testing.accelerated_life import (
    AcceleratedLife,
    MultipleAcceleratedLife,
    VectorAcceleratedLife,
)
from bayessurv.life_testing.forecast import Forecast
from bayessurv.life_testing.known_censoring import KnownCensoring, KnownFate
from bayessurv.life_testing.planning import LifeTestPlan
from bayessurv.life_testing.rows_by_level import StressTest, VectorStressTest
from bayessurv.life_testing.stress_laws import Acceleration
from bayessurv.priors.beta_stacy import BetaStacyProcess
from bayessurv.priors.credible_curves import ConditionalPosterior
from bayessurv.priors.dirichlet import DirichletProcess
from bayessurv.priors.gamma import GammaProcess
from bayessurv.priors.homogeneous import HomogeneousProcess
from bayessurv.priors.posterior import Posterior
from bayessurv.regression.covariates import Design
from bayessurv.regression.cox import Cox, CoxCurve
from bayessurv.regression.default_prior import PiecewiseExponential
from bayessurv.regression.fit import ProportionalHazards
from bayessurv.regression.proportionality import Proportionality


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
    "CompetingRisks": kind(CompetingRisks, _ROWS, "time code entry causes"),
    "Exits": kind(Exits, "first past code weights"),
    "Groups": kind(Groups, "labels codes"),
    "Intervals": kind(Intervals, _ROWS, "lower upper lower_closed upper_closed entry"),
    "Lifetimes": kind(Lifetimes, _ROWS, "time event entry inclusive"),
    "Ragged": kind(Ragged, "parts layout own_axes"),
    "RiskTable": kind(RiskTable, "time at_risk deaths censored inclusive entered size labels"),
    # Curves
    "Conditional": kind(Conditional, _CONDITIONAL),
    "DelayedExponential": kind(families.DelayedExponential, _CURVE, "rate start"),
    "Draws": kind(Draws, _CURVE, "curves grid stream count chains name thinned origin"),
    "Exponential": kind(families.Exponential, _CURVE, "rate"),
    "FittedDistribution": kind(
        FittedDistribution,
        _CURVE,
        "distribution location spread covariance log_likelihood size failures last estimated",
    ),
    "LogLogistic": kind(families.LogLogistic, _CURVE, "exponent scale"),
    "LogNormal": kind(families.LogNormal, _CURVE, "mu sigma"),
    "MeanCurve": kind(MeanCurve, _DERIVED, "members"),
    "Origin": kind(Origin, "data prior parameters sample_stats"),
    "ScipyCurve": kind(ScipyCurve, _CURVE, "anchor law"),
    "StepCurve": kind(StepCurve, _STEPS, "time centres name"),
    "StepGuess": kind(StepGuess, _CURVE, "time heights name"),
    "Unknown": kind(Unknown, "name distribution ndim"),
    "Weibull": kind(families.Weibull, _CURVE, "exponent scale"),
    # Estimators
    "AcceleratedLife": kind(AcceleratedLife, _ACCELERATED),
    "Acceleration": kind(Acceleration, "law reference_time variables temperature_unit by_ranks"),
    "CensoringGuess": kind(guesses.CensoringGuess, "table censoring"),
    "Cover": kind(Cover, "first past weights censored_at closed count entered entered_at"),
    "EmpiricalBayesGroups": kind(
        EmpiricalBayesGroups, _DERIVED, "time total others alpha weight holds continued"
    ),
    "EmpiricalBayesIndividuals": kind(
        EmpiricalBayesIndividuals, _CURVE, "guess time event strength"
    ),
    "FollowedRows": kind(guesses.FollowedRows, "time weights laws"),
    "Forecast": kind(Forecast, "failures expected guess_share past_data units within labels"),
    "KaplanMeier": kind(KaplanMeier, _STEPS),
    "KernelGuess": kind(guesses.KernelGuess, "table edges mass kernel bandwidth limit"),
    "KnownCensoring": kind(KnownCensoring, _CURVE, "table censoring phi"),
    "KnownFate": kind(KnownFate, _CURVE, "table fate function"),
    "LifeTestPlan": kind(LifeTestPlan, "guess horizon time_cost variance_cost duration_cost n"),
    "LogRank": kind(
        LogRank, "statistic p_value degrees_of_freedom observed expected labels trend variant"
    ),
    "MultipleAcceleratedLife": kind(MultipleAcceleratedLife, _ACCELERATED),
    "NelsonAalen": kind(NelsonAalen, _STEPS),
    "ProductLimitGuess": kind(guesses.ProductLimitGuess, "table"),
    "RobustKaplanMeier": kind(RobustKaplanMeier, _STEPS, "exits"),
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
    "GuidedCurve": kind(GuidedCurve, _CURVE, "time before values guess table"),
    "HomogeneousProcess": kind(HomogeneousProcess, _PRIOR),
    "IntervalPosterior": kind(IntervalPosterior, _CURVE, "process rows table data"),
    "Posterior": kind(Posterior, _CURVE, "process table log_mean ties data"),
    # Constraints
    "AdditiveFit": kind(AdditiveFit, _HORIZON, "time heights name sign"),
    "AgeingTest": kind(AgeingTest, "statistic p_wear_out p_early_failure horizon table labels"),
    "Bounded": kind(Bounded, _DERIVED, "other above"),
    "Evidence": kind(Evidence, "time least most growth tails start"),
    "IsotonicSlopes": kind(IsotonicSlopes, _HORIZON, "time slope floor ceiling sign"),
    "MonotoneHazard": kind(MonotoneHazard, _HORIZON, "time heights name rates sign"),
    "OrderedSteps": kind(OrderedSteps, _STEPS, "time centres name source groups place"),
    "PairMember": kind(PairMember, _DERIVED, "other above weight"),
    "Polygon": kind(Polygon, _HORIZON, "time heights name"),
    "Ranked": kind(Ranked, "evidence at_risk deaths"),
    "RunningMinimum": kind(RunningMinimum, _DERIVED, "time least"),
    "Smoothed": kind(Smoothed, _DERIVED, "rate"),
    "SmoothedGap": kind(SmoothedGap, _DERIVED, "rate base other sign"),
    "StarProjection": kind(StarProjection, _HORIZON, "time slope bound sign"),
    "WindowProjection": kind(WindowProjection, _HORIZON, "time heights sign"),
    # Comparisons
    "DrawComparison": kind(
        DrawComparison, "horizon times names pairs causes labels curves seeds draws"
    ),
    "NormalComparison": kind(NormalComparison, "horizon times names pairs causes labels curves"),
    "OrderTest": kind(OrderTest, "statistic p_trend p_order order"),
    "PairwiseLogRank": kind(
        PairwiseLogRank, "statistic p_value adjusted_p_value pairs adjust variant"
    ),
    # Regression
    "Cox": kind(Cox, "data design coefficients covariance log_likelihood converged robust ties"),
    "CoxCurve": kind(CoxCurve, _STEPS, "time centres name hazard_variance"),
    "Design": kind(Design, "values encoded variables levels formula names"),
    "PiecewiseExponential": kind(PiecewiseExponential, _CURVE, "start rate"),
    "ProportionalHazards": kind(
        ProportionalHazards,
        "data design process sample ess",
        "acceptance used_nuts diverging stream chains coefficient_prior",
    ),
    "Proportionality": kind(
        Proportionality,
        "statistic p_value global_statistic global_p_value",
        "constant period_ends by_period errors names",
    ),
    # Competing risks
    "AalenJohansen": kind(AalenJohansen, "overall exits causes robust variance_factor"),
    "CauseEstimate": kind(CauseEstimate, _DERIVED, "exits cause robust variance_factor"),
    "CausePosterior": kind(CausePosterior, _DERIVED, "exits cause shares"),
    "CauseSteps": kind(CauseSteps, _STEPS, "time centres name cause"),
    "GrayTest": kind(GrayTest, "statistic degrees_of_freedom p_value causes labels"),
    "RiskDraws": kind(RiskDraws, "overall exits causes incidences"),
    "RiskPosterior": kind(RiskPosterior, "overall exits causes shares data"),
}
