"""A binary outcome, as the sign of a latent normal one (Albert and Chib 1993)."""

import numpy as np

from coexposure.model import likelihood
from coexposure.runtime.compiled import kernel
from coexposure.steps.family import Family
from coexposure.steps.variates import normal_above


class Probit(Family):
    """The latents have unit variance, so W stays as it is and the Gram cache stays valid."""

    name = "binary"
    has_sigma = False
    moves_response = True

    def draw(
        self, eta: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Φ to a power w has no latent normal. Dividing a latent's variance by w, about the mean
        that it has given y, gives the weighted posterior's mode and curvature all the same."""
        latent = np.empty_like(eta)
        _draw_latents(self.y, eta, latent, rng)
        if self.weights is not None:
            mean = eta + likelihood.score(self.name, self.y, eta, 1.0)
            latent = mean + (latent - mean) / np.sqrt(self.weights)
        return latent, self.weights


@kernel
def _draw_latents(
    y: np.ndarray, eta: np.ndarray, out: np.ndarray, rng: np.random.Generator
) -> None:
    for i in range(len(y)):
        sign = 2 * y[i] - 1
        out[i] = eta[i] + sign * normal_above(-sign * eta[i], rng)
