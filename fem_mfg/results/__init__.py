"""Store, load, sample and measure results, with no solver and no MPI."""
