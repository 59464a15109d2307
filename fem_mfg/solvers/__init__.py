"""Solvers for the forms in `fem_mfg.equations`, built on PETSc."""
