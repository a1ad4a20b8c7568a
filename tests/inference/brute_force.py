"""Textbook linear models, one location at a time, in the subjects who have a value there."""

import numpy as np
from scipy import linalg, stats


def basis_of(matrix):
    return linalg.orth(matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300), 1e-7)


def left_by(matrix, values):
    basis = basis_of(matrix)
    return values - basis @ (basis.T @ values)


def refit(nuisance, tested, y, groups=None):
    """The t or F and its df; with groups, Welch's as Johansen gave them. NaN if there is none."""
    present = np.isfinite(y)
    nuisance, tested, y = basis_of(nuisance[present]), tested[present], y[present]
    design, rank = np.hstack([nuisance, tested]), tested.shape[1]
    if basis_of(design).shape[1] < design.shape[1]:
        return np.nan, np.nan
    residuals, spare = left_by(design, y), 1 - (basis_of(design) ** 2).sum(axis=1)
    labels = np.zeros(len(y)) if groups is None else groups[present]
    members = [labels == each for each in np.unique(labels)]
    dfs = np.array([spare[each].sum() for each in members])
    if dfs.min() < 1e-6:
        return np.nan, np.nan
    weights = sum(
        each * df / (residuals[each] ** 2).sum() for each, df in zip(members, dfs, strict=True)
    )
    solver = np.linalg.pinv(design * np.sqrt(weights)[:, None])[-rank:]
    effects, precision = solver @ (y * np.sqrt(weights)), np.linalg.inv(solver @ solver.T)
    wald, df = effects @ precision @ effects, dfs.sum()
    if groups is None:
        f = wald / rank
    else:
        shares = [precision @ solver[:, each] @ solver[:, each].T for each in members]
        a = (np.array([np.trace(m @ m) + np.trace(m) ** 2 for m in shares]) / (2 * dfs)).sum()
        f, df = wald / (rank + 2 * a - 6 * a / (rank + 2)), rank * (rank + 2) / (3 * a)
    return (np.sign(effects[0]) * np.sqrt(f) if rank == 1 else f), df


def z_of(stat, df, rank):
    if rank == 1:
        return np.sign(stat) * stats.norm.isf(stats.t.sf(np.abs(stat), df))
    return stats.norm.isf(stats.f.sf(stat, rank, df))


def shuffled_z(nuisance, tested, values, shuffles, scheme, groups=None):
    """By (shuffle, location). The design moves; the null model's residuals and the holes stay."""
    residuals = np.full(values.shape, np.nan)
    for column, present in enumerate(np.isfinite(values).T):
        residuals[present, column] = left_by(nuisance[present], values[present, column])
    regressors, maps = left_by(nuisance, tested), []
    for order, signs in zip(shuffles.order, shuffles.signs[:, :, None], strict=True):
        if scheme == "smith":
            model = nuisance, signs * regressors[order]
            labels = groups
        else:
            model = signs * nuisance[order], signs * regressors[order]
            labels = None if groups is None else groups[order]
        maps.append([refit(*model, y, labels) for y in residuals.T])
    return z_of(*np.moveaxis(maps, 2, 0), tested.shape[1])
