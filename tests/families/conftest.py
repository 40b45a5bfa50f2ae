"""Outcomes are read from the frames of the studies' tests."""

from tests.study.conftest import frame, said, sample_of  # noqa: F401
