import pytest
from synthetic import accuracy

from fem_mfg.results.accuracy import estimated_error, shortfall


def summary(solver, venue=(), **asked):
    return {"solver": solver, "scenario": {"venue": dict(venue), "solver": asked}}


@pytest.mark.parametrize(
    ("limit", "venue", "asked", "remedy"),
    [
        ("budget", {"size": 1}, None, "raise solver.budget"),
        ("steps", {"size": 1}, None, "take out time.steps, or raise it"),
        ("mesh", {"size": 1}, None, "take out or lower venue.size"),
        ("mesh", {"floors": {"a": {}, "b": {"size": 1}}}, None, "lower venue.floors.b.size."),
        ("mesh", {"file": "hall.msh"}, None, "give solver.accuracy"),
        ("mesh", {"file": "hall.msh"}, 0.05, "give a finer one"),
        ("solver", {}, None, "did not converge"),
    ],
)
def test_each_limit_has_its_remedy(limit, venue, asked, remedy):
    text = shortfall(summary(accuracy(limit, 1.234), venue, accuracy=asked))
    assert "error is 120% of the peak density, and the target is 5%" in text
    assert remedy in text


def test_a_near_miss_does_not_read_as_the_target():
    assert "is 5.03% of" in shortfall(summary(accuracy("budget", 0.0503)))


def test_an_error_that_is_unknown_or_unconfirmed_is_not_said_to_be_large():
    unknown, small = (summary(accuracy("solver", estimate)) for estimate in (None, 0.01))
    assert "could not be estimated" in estimated_error(unknown)
    assert "may be inaccurate: its error could not be estimated" in shortfall(unknown)
    assert "may be inaccurate: the estimated error is 1%" in shortfall(small)


@pytest.mark.parametrize(
    ("solver", "ending"),
    [
        (accuracy(None, 0.04), "4% of its peak (3% from the mesh, 1% from the time steps); the"),
        ({"error_estimate": 0.04, "error_in_space": 0.04, "error_target": 0.05}, "its peak; the"),
        ({"error_estimate": 0.00012}, "0.012% of its peak."),
    ],
    ids=["in time", "steady", "permanent"],
)
def test_the_estimate_has_the_parts_that_the_model_gives(solver, ending):
    assert ending in estimated_error(summary(solver))
    assert not shortfall(summary(solver))


@pytest.mark.parametrize("solver", [{"gap": 0.01}, {"error_estimate": None}])
def test_nothing_is_said_of_a_model_that_makes_no_estimate(solver):
    assert estimated_error(summary(solver)) == shortfall(summary(solver)) == ""
