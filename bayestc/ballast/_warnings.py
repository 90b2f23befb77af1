"""What the readings alone say against trusting a forecast."""

import numpy as np

from bayestc.ballast._readings import Section

# Stable ballast gains far less than this strain, 3 mm of a 300 mm layer, as the cycles double.
_FAST_GAIN = 0.01
# The gain of a doubling grows as the cycles to this power: 0 for a logarithm, 1 for a line.
_QUICKENING = 0.6
# A quickening that adds less than this share of the strain in a doubling does not matter yet.
_MATERIAL_SHARE = 0.02
# Differences count from this many standard deviations of the scatter of the latest readings.
_SDS, _LATEST = 3, 12
_MAD_TO_SD = 1.4826
# A reading under this share of the usual one before it is no scatter.
_FALLEN = 0.7


def runaway(section: Section) -> str:
    """Return why the settlement is running away at the last reading, or "" if it is not."""
    moving = np.logical_or.accumulate(section.strain > 0)
    age, strain = np.log1p(section.cycles[moving]), section.strain[moving]
    if len(age) < 2:
        return ""
    # The last two doublings, or else the two halves of what there is.
    span = min(np.log(2), (age[-1] - age[0]) / 2)
    earlier, latest = np.diff(np.interp(age[-1] - span * np.array([2, 1, 0]), age, strain))
    gain, doubt = latest * np.log(2) / span, _SDS * _scatter(age, strain)
    if gain > _FAST_GAIN and latest > doubt * np.sqrt(2):
        return f"the strain gains {gain:.2g} as the cycles double, far more than stable ballast"
    quicker = latest > earlier * np.exp(_QUICKENING * span) and latest - earlier > doubt * np.sqrt(
        6
    )
    if quicker and len(age) > 3 and gain > _MATERIAL_SHARE * strain[-1]:
        return f"the strain gains {gain:.2g} as the cycles double, and that gain is growing"
    return ""


def falls(section: Section) -> np.ndarray:
    """Return the cycles from which the strain stays far lower than it was, as after tamping."""
    strain = section.strain
    if len(strain) < 4:
        return np.zeros(0)
    before = np.minimum(strain[:-2], strain[1:-1])
    after = np.maximum(strain[2:], np.r_[strain[3:], strain[-1]])
    return section.cycles[2:][(after < _FALLEN * before) & (before > 0.1 * strain.max())]


def _scatter(age: np.ndarray, strain: np.ndarray) -> float:
    """Return the standard deviation of readings about the line through their two neighbours."""
    age, strain = age[-_LATEST:], strain[-_LATEST:]
    if len(age) < 3:
        return 0.0
    share = (age[1:-1] - age[:-2]) / (age[2:] - age[:-2])
    off = strain[1:-1] - (1 - share) * strain[:-2] - share * strain[2:]
    return _MAD_TO_SD * float(np.median(np.abs(off) / np.sqrt(1 + share**2 + (1 - share) ** 2)))
