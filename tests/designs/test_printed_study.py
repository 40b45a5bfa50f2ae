"""What a printed study says of its designs."""

import numpy as np

import coexposure as cx


def test_the_frequency_is_printed_before_the_other_designs():
    data = cx.simulate("additive", n=120, seed=1)
    data = data.assign(x1=np.exp(data["x1"]), people=np.tile([1, 2, 3], 40), town=data.index // 6)
    study = cx.Study(
        data,
        outcome="y",
        exposures=["x1", "x2"],
        log="x1",
        frequency="people",
        cluster="town",
        detection=cx.Detection({"x1": 0.4}, method="half"),
    )
    assert repr(study).splitlines()[4:7] == [
        "  Frequency: people",
        "  Cluster: town",
        "  Detection limits (half): x1",
    ]
