"""A posterior as tidy tables."""
