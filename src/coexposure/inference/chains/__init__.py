"""Running chains: starts, warm-up, convergence, and their draws in the study's units."""
