"""The paper's cohort: Baranzini et al. 2005, PLoS Biology 3(1):e2.

The copy is that of the R package MultiwayClassification (Lock, Lyu and Eberly; GPL-3).
"""

import hashlib
import warnings
from pathlib import Path

import numpy as np

from repjax.errors import InputError
from repjax.runtime.atomic import PathLike
from repjax.runtime.cache import user_folder
from repjax.study.cohort import Cohort, numbered

_URL = (
    "https://raw.githubusercontent.com/lockEF/MultiwayClassification/"
    "e2a2efec15c8273582df2da6857c57db6b90556d/data/IFNB_Data.rda"
)
_SHA256 = "cdae0ac39439fad26fde87abd1a2665bacc09243bc963e734c6a154ae7eccf2d"
_MONTHS = ("0", "3", "6", "9", "12", "18", "24")


def ifnb(patients: int = 27, *, path: PathLike | None = None) -> Cohort:
    """Load the paper's multiple sclerosis patients on interferon beta: 76 genes at 7 visits.

    The values are logged and z-scored, and the names are made up. Each patient has one response,
    assigned by the study's clinicians.

    Args:
        patients: 27, the paper's patients with every visit, or all 53.
        path: a local `IFNB_Data.rda`. By default it is downloaded once, to the user's cache.

    Returns:
        A `Cohort`, whose visits are named by their months.
    """
    import rdata

    if patients not in (27, 53):
        raise InputError(f"patients must be 27 or 53, not {patients!r}")
    file = _download() if path is None else _verified(Path(path))
    with warnings.catch_warnings(action="ignore"):  # the file declares no text encoding
        content = rdata.read_rda(file)
    arrays = content.get("IFNB_Data", content)
    x = np.array(arrays["DataArray"], float).swapaxes(1, 2)
    x[x == 0] = np.nan  # the package filled gaps with the mean, which z-scoring made 0
    attended = ~np.isnan(x).all(axis=1)
    response = np.where(np.ravel(arrays["Class"]) == 2, 1.0, -1.0)
    y = np.where(attended, response[:, None], np.nan)
    kept = np.flatnonzero(attended.all(axis=1) | (patients == 53))
    names = numbered("P", len(x))
    return Cohort(x[kept], y[kept], tuple(names[i] for i in kept), numbered("g", 76), _MONTHS)


def _remedy() -> str:
    """Return the advice, for an error message, on how to fetch the data by hand."""
    return f"Fetch {_URL} (SHA-256 {_SHA256}) and pass it as path=, or as --data to `reproduce`"


def _download() -> Path:
    """Return the path of the cached data file, after downloading it if it is not there."""
    import pooch

    try:
        return Path(pooch.retrieve(_URL, _SHA256, "IFNB_Data.rda", user_folder()))
    except (OSError, ValueError) as error:
        cause = (
            "has the wrong checksum" if "hash" in str(error) else f"failed ({type(error).__name__})"
        )
        raise InputError(f"the download of the cohort {cause}. {_remedy()}") from None


def _verified(path: Path) -> Path:
    """Return `path` if the file has the expected checksum, and refuse it otherwise."""
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. {_remedy()}") from None
    if digest != _SHA256:
        raise InputError(f"{path}: has the wrong checksum for IFNB_Data.rda. {_remedy()}")
    return path
