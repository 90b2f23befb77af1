import dataclasses

import numpy as np
import pandas as pd
import pytest

from bayestc import InputError, circuits
from tests.helpers import area

DEFAULT = circuits.FaultLibrary.load()


def test_calibration_learns_fast_faults_from_onsets_that_are_days_off():
    fast = dataclasses.replace(
        DEFAULT,
        insulated_joint=dataclasses.replace(
            DEFAULT.insulated_joint, life_days=(15, 20), linear_share=1
        ),
        mechanical_defect=dataclasses.replace(DEFAULT.mechanical_defect, life_days=(8, 10)),
    )
    network = circuits.simulate(areas=10, days=150, steps_per_day=24, faults=fast)
    tables = area(network, "A001", "A003", "A004", "A007", "A009")
    cases = network.cases[network.cases["section"].isin(tables[0])]
    errors = pd.to_timedelta(np.random.default_rng(0).normal(0, 3, len(cases)), unit="D")
    found = circuits.calibrate(*tables, cases=cases.assign(onset=cases["onset"] + errors))

    joint, mechanical = found.faults.insulated_joint, found.faults.mechanical_defect
    assert 15 < np.sqrt(np.prod(joint.life_days)) < 20
    assert joint.linear_share > 0.7
    assert 7 / 10 < np.sqrt(np.prod(mechanical.growth) / np.prod(mechanical.life_days)) < 10 / 8
    fitted = found.cases[found.cases["state"] == "insulated_joint"].merge(cases, on="section")
    assert (fitted["onset_x"] - fitted["onset_y"]).abs().max() < pd.Timedelta(days=1)
    # Two joints in about five section-years are more than the default tenth a year.
    assert joint.onsets_per_year > 0.15 > found.faults.ballast_degradation.onsets_per_year
    assert found.faults.ballast_degradation.life_days == DEFAULT.ballast_degradation.life_days
    assert "no usable case of conductive_object, ballast_degradation" in found.notes[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"state": "rust"}, "row 1: state must be one of"),
        ({"section": "X"}, "unknown section 'X'"),
        ({"onset": None}, "a fault needs an onset"),
        ({"state": "healthy"}, "no fault to learn from"),
    ],
)
def test_bad_cases_are_refused(network, change, message):
    with pytest.raises(InputError, match=message):
        circuits.calibrate(*area(network, "A001"), cases=network.cases[3:4].assign(**change))
