"""Files of every format version, as make_kept_files.py wrote them, still give their answers."""

import io
from pathlib import Path

import pandas as pd
import pytest

import coexposure as cx
from coexposure.cli import main
from coexposure.storage.saved_fit import FORMAT_VERSION
from coexposure.study.values import measured_rows
from tests.expected import expecting

pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize(
        "folder",
        [
            fit.parent
            for version in range(1, FORMAT_VERSION + 1)
            for fit in sorted((Path(__file__).parent / f"format_{version}").glob("*/fit.nc"))
        ],
        ids=lambda folder: f"{folder.parent.name}-{folder.name}",
    ),
]


@expecting("An earlier release made this fit", "sample has no risks")
def test_a_kept_fit_gives_the_answers_that_it_gave_when_it_was_saved(folder):
    fit, answers = cx.load(folder / "fit.nc"), list(folder.glob("*.csv"))
    assert len(answers) >= 8
    for path in answers:
        expected = pd.read_csv(path).drop(columns="row", errors="ignore")
        # The first release had no debiasing.
        plain = path.stem.endswith("_effects") and folder.parent.name == "format_1"
        table = getattr(fit, path.stem)(**({"debiased": False} if plain else {}))
        found = pd.read_csv(io.StringIO(table.to_csv()))
        pd.testing.assert_frame_equal(found[list(expected)], expected, rtol=1e-9, atol=1e-12)


@expecting("An earlier release made this fit")
def test_a_kept_analysis_file_runs_the_analysis_of_the_kept_fit(folder, tmp_path):
    assert main(["fit", str(folder / "analysis.toml"), "--out", str(tmp_path)]) == 0
    kept, new = cx.load(folder / "fit.nc"), cx.load(tmp_path / "fit.nc")
    assert (new.model, new.sampling, new.seed) == (kept.model, kept.sampling, kept.seed)
    # A drawn cell holds one completion, which is a draw like any other.
    measured = measured_rows(kept._posterior.sample)
    for group in ("observed_data", "constant_data"):
        for name, values in kept.to_datatree()[group].items():
            rows = measured if "observation" in values.dims else ...
            assert new.to_datatree()[group][name].values[rows] == pytest.approx(values.values[rows])
    assert new.covariate_effects().iloc[:, :3].equals(kept.covariate_effects().iloc[:, :3])
    assert (tmp_path / "contrast.csv").exists()
