"""An inflow adds exactly its integral."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

from fem_mfg.errors import InputError
from fem_mfg.scenario.expressions import Expression
from fem_mfg.scenario.schedule import LOOKOUT, Inflow

BURSTS = [(5.013, 5.014), (77.777, 77.779)]


@dataclass
class Timetable:
    arrivals: np.ndarray

    def rate(self, t):
        return sum(1000.0 for start in self.arrivals.tolist() if start < t < start + 0.001)


@pytest.mark.parametrize(
    ("rate", "people"),
    [
        ("1e6*(5.01 < t < 5.010001)", 1),
        ("1000*(abs(t - 77.777) < 0.001)", 2),
        ("1000*((t - 3.013)^2 < 1e-6)", 2),
        ("1000*exp(-((t - 41.03)/0.001)^2)", math.sqrt(math.pi)),
        ("max(0, 1 - 1000*abs(t - 9.02))", 0.001),
        ("(sin(t) > 0.99999)*(t < 20)", 6 * math.acos(0.99999)),
        ("2*exp(-t/10)", 20),
        (lambda t: 100 if 5.01 < t < 5.02 else 0, 1),
        (lambda t, start=5.013: 1000 * (start < t < start + 0.001), 1),
        (lambda t: sum(1000 * (a < t < b) for a, b in BURSTS), 3),
        (partial(lambda t, bursts: sum(1000 * (a < t < b) for a, b in bursts), bursts=BURSTS), 3),
        (Timetable(np.array([5.013, 77.777])).rate, 2),
        (lambda t: 10 * (t % 61.7 > 61.55), 12),
        (lambda t: 3.0 * (math.floor(t / 7.3) == 2), 21.9),
    ],
)
def test_the_integral_misses_no_burst(rate, people):
    rate = Expression(rate) if isinstance(rate, str) else rate
    assert Inflow(rate, 500, "key").by(np.array([500.0])) == pytest.approx(people, rel=1e-5)


@pytest.mark.parametrize("rate", ["1 + sin(t)", "(t < 5) + (9000 < t < 9000.1)"])
def test_an_inflow_that_goes_on_needs_a_horizon(rate):
    with pytest.raises(InputError, match="does not end within two hours"):
        Inflow(Expression(rate), LOOKOUT, "key").end()
