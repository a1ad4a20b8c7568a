"""A real study of 54 sites, from the folder that it came in to a figure."""

import numpy as np
import pytest

import surfstat as ss
from tests import napr

MODEL = ("--model", "~ diagnosis + age + sex + site", "--test", "diagnosis")
ABIDE = ("--where", "usable == 'True' and study in ['abide', 'abideII']")


@pytest.mark.slow
def test_the_readme_s_commands_run_on_a_real_study(data, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    napr.write_subjects(data, tmp_path / "subjects")
    output = cli("ingest", "study.zarr", "--from", "subjects", "--table", data / "napr/scans.csv")
    assert len([line for line in output.splitlines() if not line.endswith("%")]) <= 6
    assert output.count("Warning") == output.count("entered twice") == 1
    assert [entry["added"] for entry in ss.info("study.zarr").history] == [4719]
    table, values = napr.load(data)
    cohort = ss.open_cohort("study.zarr")
    np.testing.assert_array_equal(cohort.thickness.sel(subject=table.index.tolist()), values)
    np.testing.assert_array_equal(cohort.mask, np.isfinite(values).mean(axis=0) >= 0.5)

    assert len(cli("qc", "study.zarr", "thickness", "--site", "site").splitlines()) <= 24

    cli("smooth", "study.zarr", "thickness", "--fwhm", 10)
    shuffled = ("--permutations", 20, "--cluster-p", 0.001, "--out", "results")
    cli("glm", "study.zarr", "thickness_fwhm10", *MODEL, *ABIDE, *shuffled)
    cli("plot", "results", "--out", "figure.pdf")
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert ss.open_result("results").p_cluster.min() < 0.1

    contrast = (*MODEL[:3], "autism - control")
    cli("glm", "study.zarr", "thickness", *contrast, *ABIDE, "--out", "unsmoothed")
    peak = ss.open_result("unsmoothed").isel(vertex=5104)
    assert peak.n.item() == 2042
    assert peak.stat.item() == pytest.approx(-5.6206, abs=1e-4)
