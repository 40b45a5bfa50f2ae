"""The mathematics of both models: bases, terms, priors and settings."""

from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.fixed import FixedSplines

Model = AdaptiveSplines | FixedSplines
