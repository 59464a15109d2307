"""The discrete problem: the mesh cut open at its doorways, its coefficients, and its partition."""
