"""The order of convergence to an exact solution."""

import numpy as np
from shapely import LineString, box

SPEED, CAPACITY = 1.34, 1.3


def start(x):
    return 0.5 - 0.3 * np.tanh((x - 12) / 2)


def exact(x, time):
    """Follow the characteristics of ∂t m + ∂x (q sin(vm/q)) = 0, which spread and never cross."""
    origins = np.linspace(-20, 60, 8001)
    density = start(origins)
    return np.interp(x, origins + time * SPEED * np.cos(SPEED * density / CAPACITY), density)


def test_a_rarefaction_wave_converges_with_first_order(solve, monkeypatch):
    # A long step cancels part of the mesh's diffusion, and would hide its order.
    monkeypatch.setattr("fem_mfg.models.evacuation.discretisation.masses.LONGEST", 0.01)
    sizes, errors = (0.8, 0.4, 0.2), []
    crowd = {"initial_density": "0.5 - 0.3*tanh((x - 12)/2)", "exits": ["out"], "noise": 0.001}
    for size in sizes:
        venue = {"plan": box(0, 0, 32, 3), "lines": {"out": LineString([(32, 0), (32, 3)])}}
        keys = {"venue": venue | {"size": size}, "time": {"horizon": 6}}
        result = solve(crowd=crowd | {"foresight": False}, **keys)
        # Single nodes scatter about the mean across the corridor, so compare the people ahead.
        x, people = result.mesh.points[:, 0], result.mesh.node_areas * result.at("density", 6)
        misses = people - result.mesh.node_areas * exact(x, 6)
        windows = np.exp(-(((x - np.arange(14, 26)[:, None]) / 1.5) ** 2))
        errors.append(np.abs(windows @ misses).mean())
    orders = np.log2(np.divide(errors[:-1], errors[1:]))
    assert orders.min() > 0.8, (errors, orders)
