"""The NAPR collection: 4,719 scans' thickness on fsaverage4, from 54 sites."""

import shutil

import numpy as np
import pandas as pd

import surfstat as ss

STUDIES = ("abide", "abideII", "corr", "dlbs", "rockland")
HEMIS = ("lh", "rh")


def load(data_folder):
    """The table, indexed by scan, and each scan's thickness in mm, with NaN where it has none."""
    folder = data_folder / "napr"
    table = pd.read_csv(folder / "scans.csv", index_col="scan", dtype={"participant": str})
    micrometres = np.concatenate(
        [np.load(folder / f"{study}.npz")["thickness_um"] for study in STUDIES]
    ).reshape(len(table), -1)
    return table, np.where(micrometres == 0, np.nan, micrometres / 1000).astype(np.float32)


def cohort(data_folder):
    """Every scan, in memory, with no mask."""
    table, values = load(data_folder)
    sides = zip(("left", "right"), HEMIS, strict=True)
    anatomy = {side: ss.read_mesh(data_folder / "napr" / f"{hemi}.white") for side, hemi in sides}
    return ss.from_arrays({"thickness": values}, table, anatomy=anatomy)


def write_subjects(data_folder, out):
    """Write the scans as recon-all -qcache leaves them, beside their template."""
    table, values = load(data_folder)
    for scan, thickness in zip(table.index, np.nan_to_num(values), strict=True):
        for hemi, side in zip(HEMIS, np.split(thickness, 2), strict=True):
            ss.write_map(out / scan / "surf" / f"{hemi}.thickness.fwhm0.fsaverage4.mgh", side)
    surf = out / "fsaverage4" / "surf"
    surf.mkdir(parents=True)
    for name in (f"{hemi}.{kind}" for hemi in HEMIS for kind in ("sphere", "white", "pial")):
        shutil.copyfile(data_folder / "napr" / name, surf / name)
