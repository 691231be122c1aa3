"""Formulas, through formulaic. A saved fit holds one, so it may compute but not run other code."""

import ast
import re
import warnings
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    from formulaic import ModelSpec

_FUNCTIONS = ("C", "I", "bs", "cc", "cr", "center", "scale", "poly", "exp", "log", "log2", "log10")
_ATTRIBUTES = {
    "np": {"clip", "where", *(name for name, f in vars(np).items() if isinstance(f, np.ufunc))},
    "contr": {"treatment", "sum", "helmert", "diff", "poly", "SAS"},
}
_SYNTAX = (
    ast.Expression, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.keyword,
    ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop,
)  # fmt: skip


def variables_of(formula: str, columns: Collection[str]) -> list[str]:
    """The columns that a formula reads. It refuses one that does more than arithmetic on them."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.utils.code import sanitize_variable_names

    example = "as in 'arm * sex + log(age)'"
    try:
        terms = Formula(formula) if isinstance(formula, str) else None
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"Cannot read the formula. Write it {example}. {error}") from None
    if not isinstance(terms, SimpleFormula):
        raise ValueError(
            f"formula must be text that lists covariates only, {example}; got {formula!r}. The "
            "times, events and strata are those of the data."
        )
    read: list[str] = []
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "lookup":
            read.append(factor.expr)
        elif factor.eval_method.value == "python":
            aliases: dict[str, str] = {}
            code = ast.parse(sanitize_variable_names(factor.expr, {}, aliases), mode="eval")
            read += [aliases.get(name, name) for name in _names_in(code, factor.expr)]
    if absent := [name for name in read if name not in columns]:
        raise ValueError(
            f"The formula names {absent[0]!r}, which is not among the columns {list(columns)}."
        )
    return list(dict.fromkeys(read))


def _names_in(node: ast.AST, term: str) -> list[str]:
    if _is_known(node):
        return []
    parts = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and (
        _is_known(node.func) or getattr(node.func, "id", None) in _FUNCTIONS
    ):
        parts = [*node.args, *node.keywords]
    elif not isinstance(node, _SYNTAX):
        raise ValueError(
            f"The term {term} is not allowed. A formula may use arithmetic, comparisons, "
            f"{', '.join(_FUNCTIONS)}, and NumPy's elementwise functions. Compute anything else as "
            "a column. Strata are the data's group=."
        )
    own = [node.id] if isinstance(node, ast.Name) else []
    return own + [name for part in parts for name in _names_in(part, term)]


def _is_known(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and node.attr in _ATTRIBUTES.get(
        getattr(node.value, "id", ""), ()
    )


def learn(formula: str, frame: "pd.DataFrame") -> "ModelSpec":
    """The formula with its categories, knots and centres, as these rows set them."""
    from formulaic import ModelSpec

    variables_of(formula, list(frame))
    return _matrix(ModelSpec.from_spec(formula, na_action="ignore"), frame).model_spec


def apply(spec: "ModelSpec", frame: "pd.DataFrame") -> tuple[list[str], np.ndarray]:
    """The names and the matrix, without the intercept, whose place the baseline takes."""
    matrix = _matrix(spec, frame).drop(columns="Intercept", errors="ignore")
    # Numbers are held as floats, which would name the level 2 as [T.2.0].
    names = [re.sub(r"(\[(?:T\.)?-?\d+)\.0]", r"\1]", name) for name in matrix.columns]
    return names, np.ascontiguousarray(matrix.to_numpy(float))


def _matrix(spec: "ModelSpec", frame: "pd.DataFrame") -> "pd.DataFrame":
    from formulaic.errors import DataMismatchWarning, FormulaicError

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            return spec.get_model_matrix(frame, context={})
        except DataMismatchWarning as warning:
            seen = str(warning).partition(". They")[0]
            raise ValueError(f"A category is not among those that were fitted. {seen}.") from None
        except FormulaicError as error:
            raise ValueError(f"The formula does not apply to these covariates. {error}") from None
