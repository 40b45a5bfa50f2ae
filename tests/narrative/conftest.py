"""The findings are tested on the study of the summaries."""

from tests.summaries.conftest import data, fit, short_fit, study  # noqa: F401
