"""Finding a log, or a part of one, that is in another unit, from the noise of its sensors."""

import numpy as np
from jaxtyping import Float

from bayestc import InputError
from bayestc.suspension._constants import (
    EXPECTED_NOISE_RATIO,
    IN_G_NOISE_RATIO,
    MOTION_OVER_NOISE,
    SMALLER_UNIT_NOISE_RATIO,
    UNIT_WINDOW_SECONDS,
)
from bayestc.suspension.data._log import SIGNALS, UNITS, VehicleLog
from bayestc.suspension.data._noise import noise_floor


def refuse_mixed_units(log: VehicleLog, noise_sd: Float[np.ndarray, "signal"], source: str) -> None:
    """Raise if a signal has the vehicle's noise in one part, and that of another unit elsewhere.

    In g a weak damper would pass for a quiet ride, and in degrees a sound gyro for a faulty one.
    """
    size = round(UNIT_WINDOW_SECONDS / log.step_seconds)
    quietest = EXPECTED_NOISE_RATIO[0]
    for name, signal, stated in zip(SIGNALS, log.y.T, noise_sd, strict=True):
        windows = signal[: len(signal) // size * size].reshape(-1, size)
        full = np.flatnonzero(np.isnan(windows).mean(1) < 0.1)
        noise, motion = noise_floor(windows[full].T), np.nanstd(windows[full], axis=1)
        if not (right := (noise > quietest * stated) & (noise < stated / quietest)).any():
            continue
        ratio = noise / np.median(noise[right])
        in_g = _suggests_g(ratio) & ("acc" in name)
        smaller = (ratio > SMALLER_UNIT_NOISE_RATIO) & (motion > MOTION_OVER_NOISE * noise)
        other = in_g | smaller
        # Two windows in a row, since the one in which a sensor fails may look like anything.
        for first in np.flatnonzero(other[:-1] & other[1:])[:1]:
            time = log.time[np.searchsorted(log.rows, full[first] * size)]
            cause = (
                f"from about {time:.15g} s, {name} and its noise are {ratio[first]:.2g} times as "
                f"large as elsewhere, as in another unit. Give the whole log in {UNITS[name]}"
            )
            raise InputError(f"{source}: {log.about(cause)}")


def refuse_log_in_g(log: VehicleLog, noise_sd: Float[np.ndarray, "signal"], source: str) -> None:
    """Raise if both accelerometers have a tenth of the vehicle's noise throughout."""
    ratios = (noise_floor(log.y) / noise_sd)[["acc" in name for name in SIGNALS]]
    if _suggests_g(ratios).all():
        cause = (
            "both accelerometers have about a tenth of the vehicle's noise, as if they were in g, "
            "in which a weak damper would not show. Give them in m/s² or, if they are so quiet, "
            "state their noise in the vehicle's file"
        )
        raise InputError(f"{source}: {log.about(cause)}")


def _suggests_g(noise_ratio: np.ndarray) -> np.ndarray:
    return (noise_ratio > IN_G_NOISE_RATIO[0]) & (noise_ratio < IN_G_NOISE_RATIO[1])
