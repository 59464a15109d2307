"""What is stored and reported of an equilibrium: frames, bottlenecks and diagnostics."""
