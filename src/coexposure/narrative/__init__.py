"""Findings, cautions and methods, as values and as sentences."""
