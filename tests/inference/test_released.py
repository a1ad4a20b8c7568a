"""For a given seed, complete data give the p-values of the release.

``released.npz`` is what `answers` gave at commit d847098.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import surfstat as ss

MODEL = "~ group + age + site"
CASES = {
    "freedman-lane": {},
    "smith": {"scheme": "smith", "seed": 7},
    "an F test": {"model": "~ stage + age + site", "test": "stage"},
    "an F test by smith": {"model": "~ stage + age + site", "test": "stage", "scheme": "smith"},
    "a tested factor": {"test": "site"},
    "a mean": {"model": "~ age", "test": "Intercept"},
    "within sites": {"blocks": "site", "tail": "negative"},
    "families": {"blocks": "family", "exchange": "families", "shuffle": "both"},
    "variance groups": {"variance_groups": "site"},
    "variance groups within sites": {"variance_groups": "site", "blocks": "site"},
    "a map covariate": {"model": "~ group + site + other"},
    "a tested map": {"model": "~ group + other", "test": "other"},
    "a vector": {"name": "vector"},
    "a mixed model": {"model": "~ group + age + (1 | family) + (1 | site)"},
}
NAMES = ("p_perm", "p_fwe", "p_cluster", "p_tfce", "null_z")


def answers(case, count):
    random, sphere = np.random.default_rng(count), ss.icosphere(1)
    table = pd.DataFrame(
        {
            "group": random.permutation(np.resize(["a", "b"], count)),
            "stage": random.permutation(np.resize(["i", "j", "k"], count)),
            "age": random.normal(0, 10, count),
            "site": np.array(list("pqrs"))[np.arange(count) // 2 % 4],
            "family": [f"f{row // 2}" for row in range(count)],
        }
    )
    maps = random.normal(size=(count, 42, 3)) + random.normal(size=(count, 42, 1))[::2].repeat(2, 0)
    maps[:, :12] += 0.7 * (table.group == "b").to_numpy()[:, None, None]
    variables = {"y": maps[..., 0], "other": random.normal(size=(count, 42)), "vector": maps}
    ask = {"name": "y", "model": MODEL, "test": "group", **CASES[case]}
    cohort = ss.from_arrays(variables, table, sphere=sphere)
    result = ss.permutation_test(cohort, n=42, cluster_p=0.1, tfce=True, **ask)
    return np.array([result[name][0] for name in NAMES], "f4")


@pytest.mark.parametrize("count", [40, 120])
@pytest.mark.parametrize("case", CASES)
def test_a_seed_gives_the_released_p_values(case, count):
    with np.load(Path(__file__).with_name("released.npz")) as released:
        expected = released[f"{case}, {count}"]
    found = answers(case, count)
    np.testing.assert_array_equal(found[:-1], expected[:-1])
    np.testing.assert_allclose(found[-1], expected[-1], rtol=1e-5)
