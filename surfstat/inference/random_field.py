"""Corrected p-values from random field theory."""

from typing import Any

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from surfstat._checks import check_positive, check_probability, warn
from surfstat._execution import run, shared, task, thread_count
from surfstat._types import Array, PathLike
from surfstat.analysis.domain import Region
from surfstat.cohort.schema import is_areal
from surfstat.errors import SurfstatError
from surfstat.inference.question import Question, Tests
from surfstat.inference.results import one_sided, ranked_clusters, result_of, with_maps
from surfstat.inference.study import Data, Study
from surfstat.stats.distributions import from_z, oriented, z_threshold
from surfstat.stats.linear import Fit
from surfstat.stats.random_field import ROUGHNESS, RandomField
from surfstat.stats.resels import edge_differences

_STRICT_THRESHOLD = 0.001


def random_field_test(
    cohort: xr.Dataset,
    name: str,
    model: PathLike,
    test: Tests,
    *,
    cluster_p: float | None = 0.001,
    fwhm: float | None = None,
    tail: str = "two-sided",
    where: str | None = None,
    variance_groups: str | None = None,
) -> xr.Dataset:
    """Test a linear model, correcting peaks and clusters by random field theory.

    It is quick, but assumes smooth Gaussian residuals. Its cluster p-values are too small
    on real cortical data, above all for area and volume: prefer `permutation_test`.

    Parameters
    ----------
    cohort, name, model, test, tail, where, variance_groups
        As for `glm`.
    cluster_p : float or None
        Form clusters where the p-value of the tested tail is below this.
    fwhm : float, optional
        The smoothness of the residuals in millimetres, if it is known. By default it is
        estimated from them, place by place.

    Returns
    -------
    Dataset
        That of `glm`, with ``p_fwe``, ``cluster`` and ``p_cluster``. The attributes ``resels``
        and ``fwhm`` give the search region's size and mean smoothness.
    """
    fwhm = None if fwhm is None else check_positive("fwhm", fwhm)
    study = Study(cohort, Question(name, model, test, tail, where, variance_groups))
    _check_scalar(study)
    if cluster_p is not None:
        _warn_of_clusters(check_probability("cluster_p", cluster_p, 0.5), is_areal(study.variable))
    with study.data(by_subject_too=fwhm is None) as data:
        fit = data.fit(with_coordinates=fwhm is None)
        resels, shares, width = _measure_region(data, fit, fwhm)
    result = result_of(study, fit, "random field", cluster_p=cluster_p, fwhm=fwhm)
    maps = []
    for index, z in enumerate(result["z"].values):
        rank, side, tested = study.model.rank(index), study.tail(index), np.isfinite(z)
        df = float(np.nanmedian(fit["df"][index]))
        field = RandomField(resels, df, rank, tested.sum(), 1 + (side == "two-sided"))
        heights = oriented(fit["stat"][index], side).copy()
        others = tested & (fit["df"][index] != df)
        heights[others] = from_z(oriented(z[others], side), rank, df)
        maps.append({"p_fwe": field.peak_p(heights)})
        if cluster_p is not None:
            threshold = z_threshold(cluster_p, side)
            labels = study.domain.neighbourhood().clusters(one_sided(z, side), threshold)[0]
            sizes = np.bincount(labels, shares)[1:]
            p = field.cluster_p(sizes, float(from_z(threshold, rank, df)), fwhm is None)
            maps[-1] |= ranked_clusters(labels, sizes, p, tested)
    result = with_maps(
        result, study.domain.dim, {key: [each[key] for each in maps] for key in maps[0]}
    )
    return result.assign_attrs(resels=resels.tolist(), fwhm=width)


def estimate_fwhm(
    cohort: xr.Dataset, name: str, model: str = "~ 1", *, where: str | None = None
) -> float:
    """The mean smoothness of a model's residuals, as a FWHM in millimetres.

    It is too high for data that vary from one vertex to the next.
    """
    study = Study(cohort, Question(name, model, None, where=where))
    _check_scalar(study)
    with study.data(by_subject_too=True) as data:
        return _measure_region(data, data.fit(with_coordinates=True), None)[2]


def _measure_region(data: Data, fit: Fit, fwhm: float | None) -> tuple[Array, Array, float]:
    """The resel counts of the tested locations, each location's share, and the mean FWHM."""
    domain, tested = data.study.domain, np.isfinite(fit["stat"]).any(axis=0)
    region = domain.region(np.asarray(tested))
    starts, ends = domain.positions()[region.edges.T]
    at_one_millimetre = ROUGHNESS * ((starts - ends) ** 2).sum(axis=1)
    if fwhm:
        roughness = at_one_millimetre / fwhm**2
    else:
        roughness = (_residual_roughness if "squares" in fit else _null_roughness)(
            data, fit, region
        )
    resels, shares = region.resels(roughness)
    ratio = region.resels(at_one_millimetre)[0][-1] / resels[-1] if resels[-1] else np.nan
    return resels, shares, float(ratio ** (1 / (len(resels) - 1)))


def _residual_roughness(data: Data, fit: Fit, region: Region) -> Array:
    """Along each edge, the squared distance between its ends' normalised residuals."""
    with np.errstate(divide="ignore", invalid="ignore"):
        gains = np.nan_to_num(1 / np.sqrt(fit["squares"]), posinf=0)
    pieces = shared((np.nan_to_num(fit["coordinates"]), gains, region.edges))
    basis = data.study.hypotheses[0].basis
    sums: list[Delayed] = [
        task(_differences, values, basis[rows], pieces)
        for rows, values in data.columns.subject_blocks()
    ]
    while len(sums) > 8 * thread_count():
        sums = [task(sum, sums[start : start + 4]) for start in range(0, len(sums), 4)]
    return np.asarray(sum(run(sums, "Measuring smoothness")))


def _null_roughness(data: Data, fit: Fit, region: Region) -> Array:
    """The same from draws of the roughest test's field, where that is not made of residuals."""
    tested, model = np.isfinite(fit["stat"]).any(axis=0), shared(data.model.for_shuffling(fit))
    (places, blocks), roughnesses = zip(*data.columns.blocks(tested), strict=True), []
    for hypothesis in data.study.hypotheses:
        draws = np.hstack(
            run(
                [task(_draws, model, values, hypothesis.name) for values in blocks],
                "Measuring smoothness",
            )
        )
        fields = np.zeros((len(draws), len(fit["n"])), np.float32)
        fields[:, np.concatenate(places)] = draws
        roughnesses.append(edge_differences(fields, region.edges))
    return np.asarray(max(roughnesses, key=np.sum))


def _draws(model: Any, values: Array, name: str) -> Array:
    draws = model.null_fields(values, name)
    return np.asarray(draws / np.maximum(np.linalg.norm(draws, axis=0), 1e-300), np.float32)


def _differences(values: Array, basis: Array, pieces: tuple[Array, Array, Array]) -> Array:
    coordinates, gains, edges = pieces
    residuals = np.empty(values.shape, np.float32)
    with np.errstate(invalid="ignore"):
        for start in range(0, len(gains), 1024):
            here = slice(start, start + 1024)
            left = (values[:, here] - basis @ coordinates[:, here]) * gains[here]
            residuals[:, here] = np.where(np.isfinite(left), left, 0)
    return edge_differences(residuals, edges)


def _check_scalar(study: Study) -> None:
    if "axis" in study.variable.dims:
        raise SurfstatError(
            "Random fields are for maps of one value a place. Test a vector by permutation."
        )


def _warn_of_clusters(cluster_p: float, areal: bool) -> None:
    causes = ["for area and volume"] * areal
    causes += [f"at a threshold as lax as {cluster_p:g}"] * (cluster_p > _STRICT_THRESHOLD)
    if causes:
        warn(
            f"Random-field cluster p-values are too small {' and '.join(causes)}. "
            "Use a permutation test for clusters."
        )
