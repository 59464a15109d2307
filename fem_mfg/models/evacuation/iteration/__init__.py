"""The compiled time steps, the two passes through time, and the rounds of fictitious play."""
