"""The engine's design for the present response, weights and covariates."""

import numpy as np

from coexposure.engine.design import OUTCOME, Design, whiten
from coexposure.engine.structure import new_record
from coexposure.runtime.compiled import integer, kernel

NO_ROOTS, NO_LINKS = np.empty(0), np.empty((0, 2))


def independent_rows(precision: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The roots and the links of a diagonal W."""
    return NO_ROOTS if precision is None else np.sqrt(precision), NO_LINKS


class Projection:
    """Keeps a design's W, Q and response up to date, in the terms of `Design`."""

    def __init__(self, design: Design, covariates: np.ndarray, prior_precision: np.ndarray) -> None:
        count, rows = covariates.shape
        self.design = design._replace(
            response=np.empty(rows), fitted=np.empty(count), outcome=new_record(OUTCOME)
        )
        self.covariates = covariates  # (columns, rows)
        self._prior = np.diag(prior_precision)
        self._inverse = np.empty((0, 0))

    def weigh(self, roots: np.ndarray, links: np.ndarray = NO_LINKS) -> None:
        """Take a new W, and any change to the covariates."""
        white = self.covariates.copy()
        _whiten_all(roots, links, white)
        self._inverse = np.linalg.inv(np.linalg.cholesky(white @ white.T + self._prior))
        self.design = self.design._replace(
            roots=roots, links=links, covariates=self._inverse @ white
        )

    def respond(self, response: np.ndarray) -> None:
        """Take a new response, which is overwritten."""
        design = self.design
        if len(design.roots):
            _whiten_all(design.roots, design.links, response[None])
        np.matmul(design.covariates, response, out=design.fitted)
        np.subtract(response, design.fitted @ design.covariates, out=design.response)
        design.outcome["total"] = response @ design.response

    def effects(self, drawn: np.ndarray) -> np.ndarray:
        """b, from the engine's L'b."""
        return drawn @ self._inverse


@kernel
def _whiten_all(roots: np.ndarray, links: np.ndarray, columns: np.ndarray) -> None:
    for k in range(len(columns)):
        whiten(roots, links, integer(0), columns[k], 0.0)
