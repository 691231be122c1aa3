"""The table of stored names is complete, and frees the code's own names from the format."""

import pytest

import bayessurv as bs
from bayessurv.arrays.node import Node, note
from bayessurv.storage.codec import attributes_of
from bayessurv.storage.kinds import KINDS, kind

# Bases, and what lives only inside a computation. NumPyroCurve is stored as its distribution.
NEVER_STORED = """
    Answers ByDraws Cause Comparison Constrained Limited Regression Risks StratifiedPrior
    LogLocationScale
    Compared Counts CountingEstimate Curve Formula Derived GivenAge Guess LatentCurve Marks
    LevyProcess NumPyroCurve Parametric PlugInPosterior Prior Rows SampleMean Sampled
    Credible Process ShapeScale Wrapper Steps UpToHorizon
"""


def nodes(base=Node):
    for cls in base.__subclasses__():
        if cls.__module__.startswith("bayessurv.") and not cls.__name__.startswith("_"):
            yield cls
        yield from nodes(cls)


def test_every_node_is_in_the_table_or_known_never_to_be_stored():
    listed = {cls for cls, _ in KINDS.values()}
    assert len(listed) == len(KINDS)
    unlisted = {cls.__name__ for cls in set(nodes()) - listed}
    assert unlisted - set(NEVER_STORED.split()) == set(), "Add a line to storage/kinds.py."


@pytest.mark.parametrize("name", KINDS)
def test_every_field_is_in_the_table(name):
    cls, attributes = KINDS[name]
    assert sorted(attributes.values()) == sorted(attributes_of(cls))


class Renamed(Node):
    group_label: str = note()
    intensity: float
    labels: tuple | None = note()
    unit: str = note(default="hours")


def test_a_class_and_a_field_can_be_renamed_and_a_new_field_takes_its_default(
    tmp_path, monkeypatch
):
    bs.save(bs.Exponential(0.25), tmp_path / "old.nc")
    with monkeypatch.context() as patch:
        patch.setitem(
            KINDS, "Exponential", kind(Renamed, "labels group_label unit", rate="intensity")
        )
        loaded = bs.load(tmp_path / "old.nc")
        assert (type(loaded), loaded.intensity, loaded.unit) == (Renamed, 0.25, "hours")
        bs.save(loaded, tmp_path / "new.nc")
        patch.setitem(KINDS, "Exponential", kind(Renamed, "labels group_label", rate="intensity"))
        with pytest.raises(NotImplementedError, match=r"does not list .'unit'"):
            bs.save(loaded, tmp_path / "lossy.nc")
    assert b"Exponential.rate" in (tmp_path / "new.nc").read_bytes()
    with pytest.raises(ValueError, match=r"the unit of a Exponential.*Upgrade"):
        bs.load(tmp_path / "new.nc")
