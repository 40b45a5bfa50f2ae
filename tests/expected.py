"""The warnings that a test brings about on purpose, beside its point. Any other fails it."""

import warnings
from contextlib import contextmanager

import pytest

# Chains that are cut short do not converge, and are too noisy for the check of influential rows.
SHORT_CHAINS = "[Tt]he chains|have not converged|The evidence for .* rests on"
ROWS_LOST = "with a gap (is|are) left out"


def expecting(*patterns):
    """A mark that lets pass the warnings whose messages hold one of these patterns."""
    return pytest.mark.filterwarnings(*(f"ignore:.*({pattern})" for pattern in patterns))


@contextmanager
def allowing(*patterns):
    """The same for a fixture that several files share."""
    with warnings.catch_warnings():
        for pattern in patterns:
            warnings.filterwarnings("ignore", f".*({pattern})")
        yield
