"""Mixed models, beside their peers."""

import io
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import surfstat as ss
from benchmarks.harness import agreement, benchmark, real_data, share, timed, versus
from tests import napr

LMER = """
suppressMessages(library(lmerTest))
data <- read.csv("data.csv", colClasses = c(participant = "character"), na.strings = "")
arguments <- commandArgs(TRUE)
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10), calc.derivs = FALSE)
control <- if (arguments[2] == "True") tight else lmerControl()
for (y in grep("^y", names(data), value = TRUE)) {
  model <- as.formula(paste(y, arguments[1]))
  seconds <- system.time(fit <- lme4::lmer(model, data, control = control))[["elapsed"]]
  age <- coef(summary(as_lmerModLmerTest(fit)))["age", 1:4]
  variances <- as.data.frame(VarCorr(fit))$vcov
  cat(sprintf("%.12g", c(seconds, nobs(fit), age, variances)), "\\n")
}
"""


def lmer(table, values, formula, precise=False):
    """A row for each column of values: lme4's seconds, the test of age, and then the variances."""
    with tempfile.TemporaryDirectory() as folder:
        responses = pd.DataFrame(values.astype(float), table.index).add_prefix("y")
        table.join(responses).to_csv(Path(folder, "data.csv"))
        Path(folder, "fit.R").write_text(LMER)
        command = ["Rscript", "fit.R", formula, str(precise)]
        printed = subprocess.check_output(command, cwd=folder, text=True)
    names = ["seconds", "n", "effect", "se", "df", "stat"]
    return pd.read_csv(io.StringIO(printed), sep=r"\s+", header=None).rename(
        columns=dict(enumerate(names))
    )


def repeated_scans(count, level=5):
    random, sphere = np.random.default_rng(0), ss.icosphere(level)
    person, width = np.sort(random.integers(count // 2, size=count)), 2 * len(sphere.vertices)
    values = random.standard_normal((count, width), "f4")
    values += random.standard_normal((count // 2, width), "f4")[person]
    table = pd.DataFrame(
        {
            "person": person.astype(str),
            "age": random.normal(40, 9, count),
            "x": random.normal(size=count),
        }
    )
    return ss.from_arrays({"y": values}, table, sphere={"left": sphere, "right": sphere}), table


def mixed_fit(cohort):
    return ss.glm(cohort, "y", "~ x + age + (1 | person)", "x")


@benchmark
def mixed_model():
    import statsmodels.formula.api as smf
    from brainstat.stats.SLM import SLM
    from brainstat.stats.terms import FixedEffect, MixedEffect

    cohort, table = repeated_scans(2000)
    seconds, result = timed(lambda: mixed_fit(cohort), 2)
    theirs, effects = timed(
        lambda: [
            smf.mixedlm("y ~ x + age", table.assign(y=y), groups="person").fit().params["x"]
            for y in cohort.y.values.T[:3].astype(float)
        ],
        1,
    )
    work = "A random intercept, 2,000 scans x 20,484 vertices"
    yield versus(
        f"{work}, each vertex",
        seconds / 20484,
        "statsmodels",
        theirs / 3,
        agreement(result.effect[0, :3], effects, 1e-3),
    )

    def brainstat():
        model = SLM(
            FixedEffect(table[["x", "age"]]) + MixedEffect(table.person.values, name_ran="person"),
            table.x.values,
        )
        model.fit(cohort.y.values.astype(float))
        return model.t

    theirs, t = timed(brainstat, 1)
    yield versus(
        work,
        seconds,
        "BrainStat",
        theirs,
        f"t correlates at {np.corrcoef(t, result.stat)[0, 1]:.4f}",
    )


@benchmark
def mixed_model_scaling():
    small, large = (repeated_scans(count, 4)[0] for count in (2000, 20000))
    some, many = timed(lambda: mixed_fit(small), 2)[0], timed(lambda: mixed_fit(large), 1)[0]
    yield share("A random intercept, 20,000 scans x 5,124 vertices", many, "2,000:", some)


@benchmark
def mixed_sites():
    cohort, table = napr.cohort(real_data()), napr.load(real_data())[0]
    values, formula = cohort.thickness.values, "~ age + sex + (1 | site) + (1 | participant)"
    seconds, result = timed(lambda: ss.glm(cohort, "thickness", formula, "age"))
    tested = np.flatnonzero(result.stat[0].notnull())
    work = f"Sites and participants, {len(table):,} real scans with holes"
    if shutil.which("Rscript"):
        some = tested[:: len(tested) // 8]
        theirs = lmer(table, values[:, some], formula)
        yield versus(
            f"{work}, each of {len(tested):,} vertices",
            seconds / len(tested),
            "lme4",
            theirs.seconds.median(),
            "t " + agreement(result.stat[0, some], theirs.stat.values, 1e-3),
        )
    else:
        yield work, f"{seconds:.3g} s", "lme4 not run: it needs Rscript", "", ""
    shuffled, _ = timed(lambda: ss.permutation_test(cohort, "thickness", formula, "age", n=5000), 1)
    yield share(f"{work}, with 5,000 sign flips", shuffled, "the fit alone", seconds)
