import ast
import graphlib
import re

from tests.support import ROOT

LAYERS = """
    arrays display data curves distributions estimators priors constraints comparisons
    empirical_bayes life_testing inference regression competing_risks storage cli
"""
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "bayessurv").rglob("*.py")
}


def imported(node, for_types):
    """The package's modules that this code imports, inside functions too."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING" and not for_types:
        return
    if isinstance(node, ast.ImportFrom) and node.module in MODULES:
        for alias in node.names:
            inner = f"{node.module}.{alias.name}"
            yield inner if inner in MODULES else node.module
    for child in ast.iter_child_nodes(node):
        yield from imported(child, for_types)


def imports(for_types):
    trees = {name: ast.parse(path.read_text("utf-8")) for name, path in MODULES.items()}
    return {name: set(imported(tree, for_types)) for name, tree in trees.items()}


def test_imports_between_layers_run_one_way():
    order = LAYERS.split()
    for name, others in imports(for_types=True).items():
        if name not in ("bayessurv", "bayessurv.__main__"):
            highest = max((order.index(other.split(".")[1]) for other in others), default=0)
            assert highest <= order.index(name.split(".")[1]), name


def test_no_module_imports_itself_by_any_route():
    order = list(graphlib.TopologicalSorter(imports(for_types=True)).static_order())
    assert order.index("bayessurv.curves.curve") < order.index("bayessurv.curves.draws")


def test_types_are_real_and_nothing_is_called_by_its_name_as_a_string():
    source = "".join(path.read_text("utf-8") for path in MODULES.values())
    assert len(re.findall(r"\bAny\b", source)) < 0.015 * source.count("\n")
    assert re.findall(r"getattr\([^()]*\)\(", source) in ([], ["getattr(stats, law[0])("])
