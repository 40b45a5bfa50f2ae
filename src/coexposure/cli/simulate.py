"""`coexposure simulate`: write a simulated study."""

import secrets
from pathlib import Path

import coexposure as cx
from coexposure.cli.output import claimed_file, tell, write_table


def simulate(
    scenario: str,
    /,
    *,
    n: int | None = None,
    seed: int | None = None,
    family: str = "gaussian",
    clusters: int | None = None,
    modifier: bool = False,
    curved_confounder: bool = False,
    out: Path | None = None,
    overwrite: bool = False,
) -> None:
    """Write a simulated study as CSV: y, the exposures x1..., the covariates c1... and true_f.

    Args:
        scenario: polynomial, confounded, additive, large, or windows, whose exposures are lagged.
        n: The number of rows, if not the scenario's own.
        seed: Fixes the data. Without it one is drawn and printed.
        family: gaussian, binary (probit), logistic, matched (adds the column set), ordinal,
            survival (adds the column time) or count. true_f is on the link scale.
        clusters: The number of clusters, each with a random intercept. Adds the column id.
        modifier: Add the column group, 0 or 1, by which the effect of x1 differs.
        curved_confounder: Let the square of c1 raise the outcome and the last exposure.
        out: The CSV file to write. By default the study goes to standard output.
        overwrite: Replace that file if it exists.
    """
    seed = secrets.randbits(31) if seed is None else seed
    with claimed_file(out, ".csv", overwrite):
        table = cx.simulate(
            scenario,
            n=n,
            seed=seed,
            family=family,
            clusters=clusters,
            modifier=modifier,
            curved_confounder=curved_confounder,
        )
        write_table(table, out)
    tell(f"Wrote {len(table):,} rows to {out or 'standard output'}, from seed {seed}.")
