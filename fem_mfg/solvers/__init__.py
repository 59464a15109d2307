"""Nonlinear solvers, linear solvers and preconditioners on PETSc, which the models share."""
