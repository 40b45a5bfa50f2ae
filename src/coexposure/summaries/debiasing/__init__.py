"""Debiased draws: a one-step correction of each draw, from which effects are estimated."""
