"""Harmonisation and the random field test, beside their peers."""

import contextlib
import io
from unittest import mock

import numpy as np
import pandas as pd

import surfstat as ss
from benchmarks.harness import agreement, benchmark, peak_bytes, timed, versus
from tests.helpers import covariates, scaled, smooth_noise


def neurocombat(values, table, reference):
    """The peer's harmonised values, keeping age and any group."""
    from neuroCombat import neuroCombat

    kinds = {
        "categorical_cols": [name for name in ("group",) if name in table],
        "continuous_cols": ["age"],
    }
    # The peer still uses a name that NumPy has dropped.
    with contextlib.redirect_stdout(io.StringIO()), mock.patch.object(np, "int", int, create=True):
        return neuroCombat(
            values.T.astype(float),
            table.astype({"site": object}),
            "site",
            ref_batch=reference,
            **kinds,
        )["data"].T


@benchmark
def combat():
    table, random = covariates(2000), np.random.default_rng(0)
    table["site"] = [f"site{n}" for n in random.integers(10, size=2000)]
    values = (
        2.5
        + random.standard_normal((2000, 20484), "f4")
        + random.standard_normal((10, 20484), "f4")[pd.factorize(table.site)[0]]
    )
    cohort = ss.from_arrays(
        {"y": values}, table, sphere=dict.fromkeys(("left", "right"), ss.icosphere(5))
    )
    ours, result = timed(lambda: ss.harmonize(cohort, "y", "site", "~ age + group").values, 2)
    theirs, expected = timed(lambda: neurocombat(values, table, None), 1)
    yield versus(
        "ComBat, 2,000 subjects at 10 sites x 20,484 vertices",
        ours,
        "neuroCombat",
        theirs,
        agreement(result, expected, 1e-4),
    )


@benchmark
def random_field():
    from brainstat.stats.SLM import SLM
    from brainstat.stats.terms import FixedEffect

    mesh, table = scaled(ss.icosphere(6), 100), covariates(1000)
    values = np.hstack([smooth_noise(mesh, 1000, 8, seed).astype("f4") for seed in (0, 1)])
    cohort = ss.from_arrays({"y": values}, table, anatomy={"left": mesh, "right": mesh})

    def ours():
        return ss.random_field_test(cohort, "y", "~ age + group", "age", tail="positive")

    def brainstat():
        surface = {"tri": cohort.triangles.values + 1, "coord": cohort.anatomy.values.T}
        model = SLM(
            FixedEffect(table[["age"]].assign(b=1.0 * (table.group == "b"))),
            table.age.values,
            surf=surface,
            correction="rft",
            two_tailed=False,
        )
        model.fit(values)
        return model

    (seconds, result), (theirs, model) = timed(ours, 2), timed(brainstat, 1)
    work = "GLM with random fields, 1,000 subjects x 81,924 vertices"
    yield versus(work, seconds, "BrainStat", theirs, "t " + agreement(result.stat, model.t, 1e-5))
    peaks = peak_bytes(ours), peak_bytes(brainstat)
    yield (
        "Its memory, beyond the data",
        f"{peaks[0] / 1e6:.0f} MB",
        f"BrainStat {peaks[1] / 1e6:.0f} MB",
        f"{peaks[0] / peaks[1]:.2f} of it",
        "",
    )
