"""A quick, seeded version of benchmarks/calibration.py."""

import pytest
from scipy import stats

from benchmarks.calibration import ROWS, errors

VALID = [name for name, (_, holds) in ROWS.items() if holds and not name.endswith("0.01")]


@pytest.mark.parametrize("name", VALID)
@pytest.mark.slow
def test_few_null_studies_have_findings(name):
    assert max(errors(name, 30).values()) <= stats.binom.isf(0.001, 30, 0.05)


@pytest.mark.slow
def test_the_error_rate_is_five_percent():
    low, high = stats.binom.interval(0.99, 200, 0.05)
    assert all(
        low <= count <= high
        for count in errors("Freedman-Lane, correlated covariate", 200).values()
    )


@pytest.mark.parametrize("name", ["Families ignored", "Unequal variances ignored"])
@pytest.mark.slow
def test_the_study_does_see_an_invalid_method(name):
    assert errors(name, 30)["p_fwe"] > stats.binom.isf(0.001, 30, 0.05)
