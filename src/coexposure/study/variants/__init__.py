"""Variants and subgroups of one study: their keywords, their rows, and how they differ."""
