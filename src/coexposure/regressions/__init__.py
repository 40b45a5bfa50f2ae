"""The ordinary regressions that a paper shows before its mixture model."""
