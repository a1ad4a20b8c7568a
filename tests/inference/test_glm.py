import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import io, stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.oneway import anova_oneway

import surfstat as ss
from tests.helpers import covariates, on_one_sphere

TABLE = covariates(36).assign(code=np.repeat([3, 10, 20], 12), left_handed=np.arange(36) % 5 == 0)
Y = (np.random.default_rng(1).normal(2.5, 0.3, (36, 42)) + TABLE[["age"]].values / 90).astype("f4")
COHORT = on_one_sphere(Y, TABLE)


@pytest.mark.parametrize(
    ("formula", "test", "theirs"),
    [
        ("group + age", "group", "group[T.b]"),
        ("group + age", "a - b", "-group[T.b]"),
        ("group * age + site", "age:group", "group[T.b]:age"),
        ("group * age + site", "group", "group[T.b]"),
        ("group * age", "b:age", "age + group[T.b]:age"),
        ("group * site", "site", "site[T.y], site[T.z]"),
        ("group * site", "group:site", "group[T.b]:site[T.y], group[T.b]:site[T.z]"),
        ("group * site", "b:y - a:y", "group[T.b] + group[T.b]:site[T.y]"),
        ("site + age", "(y + z) / 2 - x", "0.5 * site[T.y] + 0.5 * site[T.z]"),
        ("site + age", "site[z] - site[y]; y - x", "site[T.y], site[T.z]"),
        ("0 + group + age", "group", "group[b] - group[a]"),
        ("C(code) + age", "20 - 10", "C(code)[T.20] - C(code)[T.10]"),
        ("left_handed + I(age ** 2)", "left_handed", "left_handed[T.True]"),
        ("age", "10 * age", "10 * age"),
        ("1", "Intercept", "Intercept"),
    ],
)
def test_equals_statsmodels(formula, test, theirs):
    result = ss.glm(COHORT, "y", f"~ {formula}", test=test).isel(test=0)
    for vertex in (0, 41):
        fit = smf.ols(f"y ~ {formula}", TABLE.assign(y=Y[:, vertex].astype(float))).fit()
        ours = result.isel(vertex=vertex)
        if ", " in theirs:
            expected = fit.f_test(theirs)
            assert (ours.statistic, ours.stat) == ("F", pytest.approx(expected.fvalue, rel=1e-9))
        else:
            expected = fit.t_test(theirs)
            figures = [expected.effect.item(), expected.sd.item(), expected.tvalue.item()]
            np.testing.assert_allclose([ours.effect, ours.se, ours.stat], figures, rtol=1e-9)
        assert (ours.df, ours.p) == (
            fit.df_resid,
            pytest.approx(float(expected.pvalue), rel=1e-8, abs=0),
        )
    np.testing.assert_allclose(result.q, multipletests(result.p, method="fdr_bh")[1])


def test_equals_brainstat_s_stored_fit(data):
    study = io.loadmat(data / "brainstat" / "thickness.mat")
    stored = io.loadmat(data / "brainstat" / "thickness_slm.mat", simplify_cells=True)["slm"]
    mesh = ss.Mesh(study["coord"].T, study["tri"] - 1)
    table = pd.DataFrame({"age": study["AGE"].ravel()})
    result = ss.glm(
        ss.from_arrays({"y": study["T"]}, table, anatomy=mesh), "y", "~ age", ["Intercept", "age"]
    )
    fitted = result.effect.notnull().all("test").values
    np.testing.assert_array_equal(fitted, stored["SSE"] > 1e-20)
    np.testing.assert_allclose(result.effect[:, fitted], stored["coef"][:, fitted], atol=1e-5)


def test_effects_are_put_in_words():
    result = ss.glm(COHORT, "y", "~ group * age + site", ["group", "age", "site", "group:age"])
    assert result.meaning.values.tolist() == [
        "b - a, at age = 0",
        "the slope on age, at group = a",
        "any difference among x, y, z",
        "the interaction of (b - a) with (the slope on age)",
    ]
    flipped = ss.glm(COHORT, "y", "~ C(group, Treatment('b'))", "group")
    assert flipped.meaning.item() == "a - b"
    np.testing.assert_allclose(
        flipped.effect[0], Y[::2].mean(axis=0) - Y[1::2].mean(axis=0), atol=1e-6
    )


@pytest.mark.parametrize(("tail", "theirs"), [("positive", "greater"), ("negative", "less")])
def test_one_tail(tail, theirs):
    expected = stats.ttest_ind(Y[1::2].astype(float), Y[::2].astype(float), alternative=theirs)
    np.testing.assert_allclose(
        ss.glm(COHORT, "y", "~ group", "group", tail=tail).p[0], expected.pvalue
    )


def test_variance_groups_give_welch_s_tests():
    cohort, y = COHORT.isel(subject=slice(29)), Y[:29].astype(float)
    t = ss.glm(cohort, "y", "~ group", "group", variance_groups="group").isel(test=0)
    expected = stats.ttest_ind(y[1::2], y[::2], equal_var=False)
    np.testing.assert_allclose(
        [t.stat, t.df, t.p], [expected.statistic, expected.df, expected.pvalue]
    )
    f = ss.glm(cohort, "y", "~ site", "site", variance_groups="site").isel(test=0, vertex=3)
    expected = anova_oneway(y[:, 3], cohort.site.values, use_var="unequal")
    np.testing.assert_allclose(
        [f.stat, f.df, f.p], [expected.statistic, expected.df[1], expected.pvalue]
    )


@pytest.mark.parametrize("groups", [None, "group"])
def test_a_lesion_leaves_its_subjects_out_there_alone(groups):
    holed = Y.copy()
    holed[[1, 4, 9], 3:6] = holed[TABLE.site == "z", 7] = holed[2, 9] = np.nan
    ask = {"model": "~ group + age + site", "test": ["group", "age"], "variance_groups": groups}
    result = ss.glm(on_one_sphere(holed, TABLE), "y", **ask)
    for vertex in (0, 3, 4, 7, 9):
        present = np.isfinite(holed[:, vertex])
        expected = ss.glm(COHORT.isel(subject=present), "y", **ask)
        for name in ("effect", "se", "stat", "df", "n", "p"):
            np.testing.assert_allclose(
                result[name][:, vertex], expected[name][:, vertex], rtol=1e-8
            )


def test_constant_masked_and_empty_vertices_are_left_out_and_counted():
    values = Y.copy()
    values[:, 0], values[:, 1], values[5:, 2], values[3, 1] = 2.7, 0, np.nan, np.inf
    cohort = on_one_sphere(values, TABLE).assign_coords(mask=("vertex", np.arange(42) != 3))
    result = ss.permutation_test(cohort, "y", "~ group", "group", n=20)
    for name in ("stat", "p", "q", "p_perm", "p_fwe"):
        np.testing.assert_array_equal(result[name][0].isnull(), np.arange(42) < 4)
    assert "2 vertices: constant" in ss.describe(result)


def test_a_subject_without_a_covariate_is_left_out_and_named():
    table = TABLE.assign(
        age=TABLE.age.mask(TABLE.index == "s003"), group=TABLE.group.mask(TABLE.index == "s008")
    )
    with pytest.warns(ss.SurfstatWarning, match=r"s003 \(no age\), s008 \(no group\)"):
        result = ss.glm(on_one_sphere(Y, table), "y", "~ group + age", "group")
    expected = ss.glm(COHORT.drop_sel(subject=["s003", "s008"]), "y", "~ group + age", "group")
    np.testing.assert_allclose(result.stat, expected.stat)


def test_redundant_and_badly_scaled_columns_do_no_harm():
    table = TABLE.assign(
        months=12 * TABLE.age, stamp=1.7e9 + 1e3 * TABLE.age**2, tiny=1e-12 * TABLE.age**3
    )
    result = ss.glm(on_one_sphere(Y, table), "y", "~ group + age + months + stamp + tiny", "group")
    expected = ss.glm(COHORT, "y", "~ group + poly(age, 3)", "group")
    np.testing.assert_allclose(result.stat, expected.stat, rtol=1e-7)
    with pytest.raises(ss.SurfstatError, match="age, months are aliased"):
        ss.glm(on_one_sphere(Y, table), "y", "~ group + age + months", "age")


def test_a_huge_t_has_a_finite_z():
    table = covariates(400)
    values = np.random.default_rng(0).normal(0, 1e-4, (400, 42)) + (table[["group"]] == "b").values
    result = ss.permutation_test(
        on_one_sphere(values, table), "y", "~ group", "group", n=20, tfce=True
    )
    assert 80 < result.z.min() <= result.z.max() < 90
    assert result.p.min() > 0
    assert (result.p_fwe == 0.05).all()
    assert np.isfinite(result.tfce).all()


def test_groups_coded_as_integers_earn_a_warning():
    with pytest.warns(ss.SurfstatWarning, match=r"write C\(code\)"):
        ss.glm(COHORT, "y", "~ code", "code")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "~ group + agee"}, "no column 'agee'. Did you mean 'age'"),
        ({"model": "~ group +"}, "Cannot read the formula"),
        ({"model": "~ group + log(age - 30)"}, "not a number for s0"),
        ({"model": "~ group + typed"}, "s000 has 'unknown'"),
        ({"model": "~ group + cased"}, "'A' .* and 'a'"),
        ({"model": "~ group + name"}, "no degrees of freedom"),
        ({"model": "~ group + same", "test": "same"}, "every subject has same = x"),
        ({"test": "age"}, "not a term of the model"),
        ({"test": "b - c"}, "not a term of the model"),
        ({"test": "b - b"}, "is zero"),
        ({"test": []}, "at least one test"),
        ({"model": "~ site", "test": "site", "tail": "positive"}, "F test, which has no direction"),
        ({"tail": "both"}, "two-sided"),
        ({"variance_groups": "name"}, "variance of name"),
    ],
)
def test_a_bad_question_is_refused(arguments, message):
    table = TABLE.assign(
        typed=["unknown", *map(str, range(35))],
        cased=["A", "a", "b"] * 12,
        name=TABLE.index,
        same="x",
    )
    with pytest.raises(ss.SurfstatError, match=message):
        ss.glm(on_one_sphere(Y, table), "y", **{"model": "~ group", "test": "group", **arguments})
