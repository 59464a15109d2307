"""The unit square with its inner nodes moved by up to a quarter of an edge each way."""

import firedrake as fd
import numpy as np

import fem_mfg


def shaken(edges):
    mesh = fd.UnitSquareMesh(edges, edges)
    points = mesh.coordinates.dat.data
    inner = np.all((points > 1e-9) & (points < 1 - 1e-9), axis=1)
    points[inner] += np.random.default_rng(edges).uniform(-0.25, 0.25, (inner.sum(), 2)) / edges
    return fem_mfg.Venue(mesh=mesh)
