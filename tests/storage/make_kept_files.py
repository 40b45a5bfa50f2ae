"""Write the kept files of the current format version: `python tests/storage/make_kept_files.py`.

Run it only for a version that no release has had. The files of a released version stand for those
that users hold, and are never written again.
"""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import coexposure as cx
from coexposure.cli import main
from coexposure.storage.saved_fit import FORMAT_VERSION

RUN = (
    "fit data.csv --outcome y --exposures x[1-3] --covariates c1,site --categorical site=b "
    "--log y,x1 --log-shift x1=1 --labels x2=Zinc --where c1>-2 --seed 1 --chains 2 --draws 25 "
    "--max-draws 25 --curve-by x1,x2 --contrast x1=2,x2=1 --groups first=x1,x2 --no-report"
)
MODELS = {"adaptive": "", "fixed": "--model fixed --df 1-2"}
DESIGN_RUN = (
    "fit --exposures x[1-3] --covariates c1,site --seed 1 --chains 2 --draws 25 --max-draws 25 "
    "--warmup 20 --contrast x1=2,x2=1 --no-report"
)
DESIGNS = {
    "binary": "designs.csv --outcome ill --event yes --cluster id --modifiers sex --smooth c1",
    "count": "designs.csv --outcome visits --offset years --log years,x1 --limits x1=0.5 "
    "--missing impute",
    "survey": "designs.csv --outcome y --weights weight --strata stratum --psu unit",
    "survival": "designs.csv --outcome ill --time years --baseline-strata sex",
    "competing": "designs.csv --outcome cause --derive cause=min(visits,2) --time years --event 2 "
    "--censor-code 0",
    "matched": "designs.csv --outcome ill --matched id",
    "logistic": "designs.csv --outcome ill --link logit --prior-groups first=x1,x2",
    "ordinal": "designs.csv --outcome grade --derive grade=min(visits,3) --family ordinal "
    "--dilution years --dilution-exposures x1",
    "adjusted": "designs.csv --outcome bent --derive bent=y+4*c1*c1",
    "shared": "districts.csv --outcome y",
    "strata": "designs.csv --outcome visits --family count --baseline-strata stratum --smooth c1=3",
    "many": "many.csv --outcome y --covariates c_*",
    "lagged": "many.csv --outcome y --lags early=c_0,c_1,c_2 --lags c1=2 --date day",
    "summed": "designs.csv --outcome total --derive total=y+6*sqrt((x2+log(x1))^2+0.1) --log x1",
    "mediated": "designs.csv --outcome visits --family count --mediators y,ill",
    "stacked": "stacked.csv --outcome y --imputation-column .imp",
}
ANSWERS = (
    *("inclusion", "interaction_inclusion", "overall_effects", "single_effects"),
    *("interaction_effects", "covariate_effects", "model_comparison", "adjustment", "shapes"),
)


def write_design_data(folder):
    rng, rows = np.random.default_rng(1), np.arange(120)
    full = cx.simulate("additive", n=120, seed=1)[["y", "x1", "x2", "x3", "c1"]]
    full = full.assign(
        ill=np.where(full["x1"] + rng.normal(size=120) > 0, "yes", "no"),
        visits=rng.poisson(np.exp(1 + full["x1"] / 2)),
        x1=np.exp(full["x1"]),
        years=rng.uniform(1, 2, 120),
        weight=rng.uniform(1, 4, 120),
        site=list("abc") * 40,
        sex=np.where(rows // 4 % 2, "F", "M"),
        id=[f"person-{row // 4}" for row in rows],
        stratum=rows // 24,
        unit=[f"town-{row // 8 % 3}" for row in rows],
    ).round(4)
    data = full.assign(x3=full["x3"].mask(rows % 17 == 5), site=full["site"].mask(rows % 19 == 7))
    data.to_csv(folder / "designs.csv", index=False)
    districts = full.groupby(rows // 12)[["x1", "x2"]].transform("first")
    districts["y"] = (full["y"] + 4 * rng.normal(size=10)[rows // 12]).round(4)
    districts.join(full[["x3", "c1", "site"]]).to_csv(folder / "districts.csv", index=False)
    wide = pd.DataFrame(rng.normal(size=(50, 45))).add_prefix("c_")
    wide = wide.join(full[["y", "x2", "x3", "c1", "site"]]).assign(x1=wide.sum(axis=1) / 7)
    wide["day"] = range(len(wide))
    wide.round(2).to_csv(folder / "many.csv", index=False)
    copies = [data, *(data.fillna(full.assign(x3=rng.normal(size=120).round(4))) for _ in "12")]
    stacked = pd.concat(copies, keys=range(3), names=[".imp", ".id"])
    stacked[["y", "x1", "x2", "x3", "c1", "site"]].to_csv(folder / "stacked.csv")


def make(folder):
    data = cx.simulate("polynomial", n=60, seed=1)[["y", "x1", "x2", "x3", "c1"]]
    data = data.assign(y=np.exp(data["y"] / 9 + data["x2"]), x1=np.exp(data["x1"]))
    data = data.assign(site=list("abc") * 20).round(4)
    data.loc[5, "x3"] = None
    data.to_csv("data.csv", index=False)
    folder.mkdir(exist_ok=True)
    write_design_data(Path())
    for file in ("data.csv", "designs.csv", "stacked.csv", "districts.csv", "many.csv"):
        shutil.copy(file, folder)
    runs = {name: f"{RUN} {flags}" for name, flags in MODELS.items()}
    runs |= {name: f"{DESIGN_RUN} {flags}" for name, flags in DESIGNS.items()}
    for name, run in runs.items():
        assert main(f"{run} --out {name}".split()) == 0
        assert main(f"predict {name}/fit.nc --out {name}/predict.csv".split()) == 0
        (folder / name).mkdir(exist_ok=True)
        answers = (*ANSWERS, "mediation") if "--mediators" in run else ANSWERS
        for file in ("fit.nc", "analysis.toml", "predict.csv", *(f"{a}.csv" for a in answers)):
            shutil.copy(f"{name}/{file}", folder / name)


if __name__ == "__main__":
    target = Path(__file__).resolve().parent / f"format_{FORMAT_VERSION}"
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        make(target)
        os.chdir(target)
