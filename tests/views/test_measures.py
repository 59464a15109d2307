"""Which measure leads, and the sentences that rank designs and the points of a sweep by it."""

import pytest
import synthetic

import fem_mfg
from fem_mfg.views import measures
from fem_mfg.views.sweep import findings


def clearing(**times):
    return {name: {"clearance_time": time} for name, time in times.items()}


def journeys(**pairs):
    return {
        name: {"journey_time": time, "unfinished": unfinished, "people": 1000}
        for name, (time, unfinished) in pairs.items()
    }


@pytest.mark.parametrize(
    ("designs", "expected"),
    [
        (clearing(a=100, b=100.5), "Both clear in the same time, to within 1%."),
        (clearing(a=None, b=50), "Only b clears within its horizon."),
        (clearing(a=None, b=None), "Neither clears within its horizon."),
        (
            clearing(a=90, b=None, c=60, d=75),
            "c clears first, in 60 s. It takes 75 s in d and 90 s in a. "
            "b does not clear within the horizon.",
        ),
        (clearing(a=60, b=60.1, c=70), "a and b clear first, in 60 s. It takes 70 s in c."),
        (
            journeys(six=(107, 50), ten=(77, 40)),
            "The mean journey time is 77 s in ten, against 107 s in six (28% less).",
        ),
        (
            journeys(jammed=(40, 600), open=(77, 40)),
            "The mean journey time cannot rank these designs. It is 40 s in jammed and 77 s in "
            "open, but jammed ends with 600 people still on their way, and open with 40.",
        ),
        (clearing(a=60) | journeys(b=(77, 40)), ""),
    ],
)
def test_the_headline_ranks_designs(designs, expected):
    assert measures.headline(designs) == expected


def test_designs_with_inflows_differ_though_they_clear_together(tmp_path):
    """Thirty people queue for one door or for the other, and the last two come much later."""
    designs = {}
    for name, width in (("narrow", 0.6), ("wide", 2)):
        scenario = fem_mfg.Scenario(
            parameters={"rate": 3},
            venue={
                "plan": "POLYGON ((0 0, 4 0, 4 2, 0 2, 0 0))",
                "size": 0.7,
                "lines": {"in": f"LINESTRING (0 0, 0 {width})", "out": "LINESTRING (4 0, 4 2)"},
            },
            populations={
                "crowd": {
                    "inflow": {"in": "rate * (t < 10) + 0.2 * (60 < t < 70)"},
                    "exits": "out",
                    "walking_speed": 1.3,
                    "capacity": 1.3,
                }
            },
        )
        designs[name] = measures.main_figures(fem_mfg.run(scenario, tmp_path / name))
    narrow, wide = designs.values()
    assert narrow["clearance_time"] == pytest.approx(wide["clearance_time"], rel=0.01)
    # The wait outside is that of one queue, whose mean is half of what the last person waits.
    waits = [30 / 32 * (30 / (1.3 * width) - 10) / 2 for width in (0.6, 2)]
    assert narrow["mean_stay"] - wide["mean_stay"] == pytest.approx(waits[0] - waits[1], rel=0.1)
    assert measures.headline(designs).startswith("The mean time to get through is")


def test_those_without_exits_have_no_ranking(tmp_path):
    scenario = synthetic.scenario(horizon=2, steps=2, crowd={"people": {"start": 5}})
    figures = measures.main_figures(synthetic.drift(tmp_path, scenario, velocity=(1, 0)))
    assert measures.headline({"a": figures, "b": figures}) == ""


def found(values, delays, worst, **others):
    rows = [
        {"parameters.n": value, "status": "converged", "main.journey_time": 1, "main.people": 100}
        | {"main.delay": delay, "main.worst_bottleneck": place}
        | {f"main.{key}": column[index] for key, column in others.items()}
        for index, (value, delay, place) in enumerate(zip(values, delays, worst, strict=True))
    ]
    return findings.sentences({"parameters.n": values}, rows)


@pytest.mark.parametrize(
    ("values", "delays", "worst", "expected"),
    [
        (
            [10, 4, 6, 8],
            [11, 41, 20, 12],
            "sggs",
            "falls from 41 s to 12 s as n goes from 4 to 8; from 8 on the worst bottleneck is s in "
            "place of g, and more gain little (11 s at 10).",
        ),
        (
            [4, 6, 8],
            [40, 30, 10],
            "gss",
            "falls from 40 s to 10 s as n goes from 4 to 8; from 6 on the worst bottleneck is s in "
            "place of g.",
        ),
        (
            [1, 2, 3],
            [5, 9, None],
            "ggg",
            "rises from 5 s to 9 s as n goes from 1 to 2; the worst bottleneck is g throughout. "
            "There is none within the horizon with n = 3.",
        ),
        (
            [1, 2, 3],
            [9, 5, 20],
            [None] * 3,
            "goes from 9 s to 20 s, with a low of 5 s at 2, as n goes from 1 to 3.",
        ),
        ([1, 2], [9, 9.01], [None] * 2, "stays at 9 s as n goes from 1 to 2."),
        (["a", "b"], [9, 5], [None] * 2, "ranges from 5 s with n = b to 9 s with n = a."),
    ],
)
def test_a_sweep_says_how_its_measure_changes(values, delays, worst, expected):
    assert found(values, delays, worst) == [f"Mean delay {expected}"]


def test_a_sweep_warns_of_a_mean_that_leaves_out_the_jam():
    _, caution = found([1, 2], [5, 9], "gg", unfinished=[60, 10])
    assert "with n = 1" in caution and "60 people who are still on their way" in caution


def test_each_curve_of_a_grid_has_its_sentence():
    vary = {"width": [1, 2], "people": [10, 20]}
    rows = [
        {"width": w, "people": n, "status": "converged", "main.clearance_time": n / w}
        for w in vary["width"]
        for n in vary["people"]
    ]
    assert findings.sentences(vary, rows) == [
        "With people = 10: clearance time falls from 10 s to 5 s as width goes from 1 to 2.",
        "With people = 20: clearance time falls from 20 s to 10 s as width goes from 1 to 2.",
    ]
