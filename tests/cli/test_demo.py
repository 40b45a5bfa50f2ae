import re
from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.slow


def test_the_demo_shows_each_true_term_beside_its_probability(command):
    run = command("demo --out demo --no-report")
    assert run.status == 0, run.err
    shown = dict(re.findall(r"^  (.+?) +acts +>?(\S+)$", run.out, re.MULTILINE))
    assert list(shown) == ["x2", "x3", "x4", "x5", "x2 × x3", "x4 × x5"]
    assert min(map(float, shown.values())) > 0.5
    assert len(pd.read_csv("demo/inclusion.csv")) == 10
    assert command("fit demo/analysis.toml --out again").status == 0
    assert Path("again/curve.csv").read_bytes() == Path("demo/curve.csv").read_bytes()
