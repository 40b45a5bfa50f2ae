"""A table and its columns' roles, as a checked, transformed and encoded sample."""
