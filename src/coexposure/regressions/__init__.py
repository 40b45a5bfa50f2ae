"""One solver, and the tables of ordinary regressions."""
