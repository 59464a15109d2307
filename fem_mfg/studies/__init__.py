"""Studies that take many solves of one scenario: sweeps, fits, gradients and searches."""
