"""``load``: a saved fit, as the class that it was."""

import os
from typing import Any

from gause_bayes.base.signatures import shorten
from gause_bayes.fits.bayes import BayesFit
from gause_bayes.fits.fit import Fit
from gause_bayes.fits.gause import GauseFit
from gause_bayes.fits.least_squares import LeastSquaresFit
from gause_bayes.fits.regression import RegressionFit
from gause_bayes.fits.wrapped import WrapperFit
from gause_bayes.storage.files import method_of, read_fit

#: Each class of fit, by the name of its method in a file.
KINDS: dict[str, type[Fit]] = {
    method_of(kind): kind
    for kind in (BayesFit, LeastSquaresFit, RegressionFit, GauseFit, WrapperFit)
}


def load(path: str | os.PathLike[str]) -> Any:
    """Open a fit that ``fit.save(path)`` wrote. Nothing in the file is run as code.

    Returns
    -------
    fit
        Of the kind that was saved, with its data and model.

    Raises
    ------
    DataError
        If the file is missing, damaged, not a saved fit, or of a newer format.

    Notes
    -----
    Loading imports neither PyMC nor ArviZ, and does not depend on the versions of those that wrote
    the file. Predictions that take random draws are the same under the same NumPy.

    ``save`` writes a temporary file beside the target, and renames it once it is whole, so a full
    disk or Ctrl-C leaves the old file as it was. It keeps that file's permissions, and writes
    through a symbolic link. The folder must exist. A path that cannot be written raises an error
    that is both a ``DataError`` and an ``OSError``.

    Examples
    --------
    >>> gb.fit_least_squares(gb.datasets.load("yeast")).save("yeast.nc")
    >>> gb.load("yeast.nc").converged
    True
    """
    saved = read_fit(path)
    shorten(kind := KINDS[saved.method])
    return kind(**saved.fields)
