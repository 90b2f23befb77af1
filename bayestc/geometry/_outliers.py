"""Values too far out to be noise."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import ndtri

# A Gaussian value is this many standard deviations out once in two million.
_WILD = 5.0
# Fewer values do not show what is usual.
_FEWEST = 20
# The scale is read at this quantile, not the median, which is zero in coarsely rounded data.
_SHARE = 0.8


def is_wild(errors: Float[np.ndarray, "row column"]) -> Bool[np.ndarray, "row"]:
    """Return which rows have an error far beyond those of its column. NaN is missing."""
    wild = np.zeros(len(errors), bool)
    for column in errors.T:
        if np.isfinite(column).sum() >= _FEWEST:
            size = np.abs(column - np.nanmedian(column))
            sd = np.nanquantile(size, _SHARE) / ndtri((1 + _SHARE) / 2)
            wild |= (size > _WILD * sd) & (sd > 0)
    return wild
