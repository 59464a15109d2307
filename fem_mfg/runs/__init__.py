"""One module for each job, joining scenario, venue, solvers and results."""
