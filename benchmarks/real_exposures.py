"""Real studies' exposures and covariates, and small effects of known shape to put on them."""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import coexposure as cx
from benchmarks import telomeres

SHARED = Path(__file__).resolve().parents[2] / "shared"
# The variance of f beyond the covariates, over that of the noise.
SIZES = (0.01, 0.03, 0.1)
KINDS = ("nothing", "one", "three", "one sign", "mixed signs", "curved sum", "pair", "hockey stick")
URINARY = [f"URXU{name}" for name in ("BA", "CD", "CO", "CS", "MO", "PB", "SB", "TL", "TU")]
BLOOD = ["LBXBPB", "LBXBCD", "LBXTHG", "LBXBSE", "LBXBMN"]
PHTHALATES = [
    f"URX{name}"
    for name in ("CNP", "COP", "ECP", "MBP", "MC1", "MEP", "MHH", "MHP", "MIB", "MOH", "MZP")
]
DESIGN = ["SDMVSTRA", "SDMVPSU"]


@dataclass(frozen=True)
class Rows:
    """Standardised exposures x and covariates c, and a survey's weights, strata and units."""

    x: np.ndarray
    c: np.ndarray
    design: pd.DataFrame | None = None

    def beyond_covariates(self, values: np.ndarray) -> np.ndarray:
        columns = np.column_stack([np.ones(len(self.c)), self.c])
        return values - columns @ np.linalg.lstsq(columns, values)[0]

    def frame(self) -> pd.DataFrame:
        names = [
            f"{s}{j + 1}" for s, part in (("x", self.x), ("c", self.c)) for j in range(len(part.T))
        ]
        return pd.DataFrame(np.hstack([self.x, self.c]), columns=names)


@dataclass(frozen=True)
class Truth:
    """f of points (rows, exposures), and whether each exposure acts."""

    f: Callable[[np.ndarray], np.ndarray]
    acts: np.ndarray


def generator(*key: object) -> np.random.Generator:
    """A stream that depends on these words and numbers alone."""
    return np.random.default_rng([zlib.crc32(str(part).encode()) for part in key])


def truth(rows: Rows, kind: str, size: float, rng: np.random.Generator) -> Truth:
    """A random function of this kind, whose variance beyond the covariates is `size`."""
    p = rows.x.shape[1]
    count = {"nothing": 0, "one": 1, "three": 3, "pair": 2, "hockey stick": 1}.get(
        kind, round(0.6 * p)
    )
    chosen = rng.permutation(p)[:count]
    slopes = 1 + rng.random() * rng.uniform(-0.7, 0.7, count)
    if kind == "mixed signs" or (kind == "three" and rng.random() < 0.5):
        slopes *= rng.permutation((-1.0) ** np.arange(count))
    alone = rng.random()
    spread = np.std(rows.x[:, chosen] @ slopes)
    knots = np.quantile(rows.x, rng.uniform(0.4, 0.75), axis=0)[chosen]

    def shape(x: np.ndarray) -> np.ndarray:
        own = x[:, chosen]
        if kind == "curved sum":
            return np.logaddexp(0, 2 * own @ slopes / spread)
        if kind == "pair":
            return own.prod(axis=1) + alone * own.sum(axis=1)
        if kind == "hockey stick":
            return (own - knots).clip(0)[:, 0]
        return own @ slopes

    scale = np.sqrt(size) / rows.beyond_covariates(shape(rows.x)).std() if count else 0.0
    scale *= rng.choice([-1, 1])
    return Truth(lambda x: scale * shape(x), np.isin(np.arange(p), chosen))


@cache
def rows_of(name: str, most: int = 2000) -> Rows:
    """A study's complete rows, or a fixed sample of `most` of them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        x, c, design = STUDIES[name]()
    x, c = np.asarray(x, dtype=float), np.asarray(c, dtype=float)
    kept = np.flatnonzero(np.isfinite(np.hstack([x, c])).all(axis=1))
    kept = np.sort(generator(name).permutation(kept)[:most])
    x, c = ((part[kept] - part[kept].mean(axis=0)) / part[kept].std(axis=0) for part in (x, c))
    return Rows(x, c, None if design is None else design.iloc[kept].reset_index(drop=True))


Read = tuple[object, object, pd.DataFrame | None]


def _pollutants() -> Read:
    problem = telomeres.problem(telomeres.read(SHARED / "data"))
    return problem.exposures, problem.covariates, None


def _nhanes(files: list[str], exposures: list[str], weight: str, logged: list[str]) -> Read:
    frame = cx.read_table([SHARED / file for file in files], join="SEQN")
    frame = frame[(frame["RIDAGEYR"] >= 20) & (frame[weight] > 0)]
    categories = frame[["RIAGENDR", "RIDRETH1"]].astype("category")
    covariates = [frame["RIDAGEYR"], pd.get_dummies(categories, drop_first=True)]
    covariates.append(np.log(frame[logged]))
    design = frame[[weight, *DESIGN]].set_axis(["weight", "stratum", "unit"], axis=1)
    return np.log(frame[exposures]), pd.concat(covariates, axis=1), design


def _children() -> Read:
    frame = pd.read_csv(SHARED / "data" / "metalExposChildren.csv")
    metals = frame[["Cadmium", "Mercury", "Arsenic", "Lead", "Manganese"]]
    return np.log1p(metals), pd.get_dummies(frame[["age", "Gender", "SES"]], drop_first=True), None


def _wells() -> Read:
    """As normal scores, since the file holds them standardised and some are 20 deviations out."""
    frame = cx.read_table(SHARED / "data" / "metals.RData")
    metals = "arsenic barium cadmium calcium chromium copper iron lead magnesium manganese"
    ranks = frame[metals.split()].rank()
    return special.ndtri(ranks / (len(frame) + 1)), frame[["mage35"]], None


def _challenge() -> Read:
    frame = cx.read_table(SHARED / "data" / "DataHelp.dta")
    return frame.filter(regex=r"^x\d"), frame.filter(regex=r"^z\d"), None


STUDIES: dict[str, Callable[[], Read]] = {
    "pollutants": _pollutants,
    "phthalates": lambda: _nhanes(
        ["data/DEMO_J.xpt", "nhanes/PHTHTE_J.XPT", "nhanes/ALB_CR_J.XPT"],
        PHTHALATES,
        "WTSB2YR",
        ["URXUCR"],
    ),
    "blood metals": lambda: _nhanes(["data/DEMO_J.xpt", "data/PBCD_J.xpt"], BLOOD, "WTMEC2YR", []),
    "urinary metals": lambda: _nhanes(
        ["nhanes/DEMO_F_data.rds", "nhanes/UHM_F_data.rds"], URINARY, "WTSA2YR", ["URXUCR"]
    ),
    "children": _children,
    "wells": _wells,
    "challenge": _challenge,
}
