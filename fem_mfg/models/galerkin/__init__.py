"""`fem_mfg.solve`: one game on any continuous Firedrake space, by the plain Galerkin method."""
