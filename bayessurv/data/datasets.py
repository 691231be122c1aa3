"""Published data sets, each with its source."""

import csv
from importlib import resources

import numpy as np

from bayessurv.data.competing_risks import CompetingRisks
from bayessurv.data.intervals import Intervals
from bayessurv.data.lifetimes import Lifetimes

__all__ = [
    "breast_cosmesis",
    "channing",
    "colon",
    "columns",
    "gehan",
    "genfan",
    "insulating_fluid",
    "kaplan_meier_toy",
    "lung",
    "mgus2",
    "turbine",
]

_FILES = (
    "breast_cosmesis",
    "capacitor",
    "channing",
    "colon",
    "gehan",
    "genfan",
    "insulating_fluid",
    "lung",
    "mgus2",
    "turbine",
)


def columns(name: str) -> dict[str, np.ndarray]:
    """Every column of a bundled file, covariates included; `pandas.DataFrame` takes the result.

    Parameters
    ----------
    name : str
        That of a function here, apart from the toy; or "capacitor", the glass capacitors of Zelen
        (1959) by temperature and voltage, as in R's `survival::capacitor`.

    Returns
    -------
    dict of arrays of shape (n,)
        An empty cell is NaN.
    """
    if name not in _FILES:
        raise ValueError(f"There is no data file {name!r}. The files are {', '.join(_FILES)}.")
    text = (resources.files("bayessurv.data") / "sets" / f"{name}.csv").read_text("utf-8")
    header, *rows = csv.reader(text.splitlines())
    return {title: _typed(cells) for title, *cells in zip(header, *rows, strict=True)}


def _typed(cells: list[str]) -> np.ndarray:
    for kind in (int, float):
        try:
            return np.array([kind(cell or "nan") for cell in cells])
        except ValueError:
            continue
    return np.array(cells)


def kaplan_meier_toy() -> Lifetimes:
    """Four deaths and four losses, in months: the example of Kaplan and Meier (1958)."""
    return Lifetimes([0.8, 1.0, 2.7, 3.1, 5.4, 7.0, 9.2, 12.1], [1, 0, 0, 1, 1, 0, 1, 0])


def gehan() -> Lifetimes:
    """Weeks of remission from leukaemia, in the groups "6-MP" and "control" of 21 patients each.

    From Freireich et al. (1963), as in R's `MASS::gehan`.
    """
    table = columns("gehan")
    return Lifetimes(table["weeks"], table["event"], group=table["group"])


def lung(group: str | None = None) -> Lifetimes:
    """Days of survival of 228 patients with advanced lung cancer.

    From the North Central Cancer Treatment Group (Loprinzi et al. 1994), as in R's
    `survival::lung`.

    Parameters
    ----------
    group : {"sex", "institution"}, optional
        Sex is 1 for men and 2 for women. Institutions are labelled "1" to "33", and the one
        patient without one forms the group "unknown".
    """
    table = columns("lung")
    institution = ["unknown" if np.isnan(code) else f"{code:.0f}" for code in table["institution"]]
    labels = {None: None, "sex": table["sex"], "institution": institution}
    if group not in labels:
        raise ValueError(f"group must be 'sex', 'institution' or None; got {group!r}.")
    return Lifetimes(table["days"], table["status"], group=labels[group], event_value=2)


def genfan() -> Lifetimes:
    """Hours of service of 70 diesel generator fans, of which 12 failed.

    From Nelson (1982), as in R's `survival::genfan`.
    """
    table = columns("genfan")
    return Lifetimes(table["hours"], table["status"])


def insulating_fluid() -> Lifetimes:
    """Minutes to breakdown of 76 specimens, grouped by voltage, from 26 to 38 kV.

    From Nelson (1972, 1990), with the figures as the SurPyval 0.30 package lists them.
    """
    table = columns("insulating_fluid")
    return Lifetimes(table["minutes"], group=table["kv"])


def breast_cosmesis() -> Intervals:
    """Months to breast retraction, known only between visits, grouped by treatment.

    From Finkelstein and Wolfe (1985), as in R's `KMsurv::bcdeter`, whose 95 rows differ slightly
    from the 94 of the paper.
    """
    table = columns("breast_cosmesis")
    upper = np.where(np.isnan(table["upper"]), np.inf, table["upper"])
    return Intervals(table["lower"], upper, group=table["treatment"])


def colon() -> Lifetimes:
    """Days to death of 929 patients with colon cancer, grouped by adjuvant therapy.

    From Moertel et al. (1995), as in R's `survival::colon`. `columns("colon")` has the covariates.
    """
    table = columns("colon")
    return Lifetimes(table["days"], table["died"], group=table["arm"])


def turbine() -> Intervals:
    """Hundreds of hours to a crack in 432 turbine wheels, each of which was inspected once.

    From Nelson (1982), as in R's `survival::turbine`.
    """
    table = columns("turbine")
    age, cracked = table["hundred_hours"], table["cracked"]
    lower, upper = np.append(np.zeros(age.size), age), np.append(age, np.full(age.size, np.inf))
    return Intervals(lower, upper, weights=np.append(cracked, table["inspected"] - cracked))


def mgus2(group: str | None = None) -> CompetingRisks:
    """Months to progression, or to death before it, of 1,384 patients with monoclonal gammopathy.

    From the Mayo Clinic (Kyle et al. 2002), as in R's `survival::mgus2`.

    Parameters
    ----------
    group : {"sex"}, optional
        Labelled "F" and "M".
    """
    if group not in (None, "sex"):
        raise ValueError(f"group must be 'sex' or None; got {group!r}.")
    table = columns("mgus2")
    labels = None if group is None else table["sex"]
    return CompetingRisks(table["months"], table["outcome"], censored="censored", group=labels)


def channing(group: str | None = None) -> Lifetimes:
    """Ages in months at entry and at exit of 457 residents of Channing House, a retirement centre.

    From Hyde (1980), as in R's `boot::channing`, less five rows that were never at risk: four are
    censored in the month of entry, and one is a death at 912 months after an entry at 959.
    `columns("channing")` has all 462 rows, so it does not pair with these by position.

    Parameters
    ----------
    group : {"sex"}, optional
        Labelled "F" and "M".
    """
    if group not in (None, "sex"):
        raise ValueError(f"group must be 'sex' or None; got {group!r}.")
    table = columns("channing")
    rows = {name: column[table["entry"] < table["exit"]] for name, column in table.items()}
    labels = None if group is None else np.where(rows["female"], "F", "M")
    return Lifetimes(rows["exit"], rows["died"], entry=rows["entry"], group=labels)
