"""Where a row of samples jumps, as it does across a gap in a projection that no sample falls in."""

import numpy as np
from numpy.typing import NDArray


def jumps(lon: NDArray[np.float64], lat: NDArray[np.float64], least: float) -> NDArray[np.bool_]:
    """For each step along the last axis, whether it may jump by more than `least` of its length.

    The places are those of evenly spaced points of a map, in radians; NaN where there is none.
    """
    # As vectors, which are smooth across the antimeridian and the poles.
    steps = np.diff([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    limits = (steps**2).sum(axis=0) * least**2
    if limits.shape[-1] < 5:
        return np.asarray(np.isfinite(limits))
    # Along a curve these are small and keep their sign. Over a jump they are 1, -3, 3, -1 times it.
    rough = np.diff(steps, 3)
    swings = np.empty_like(limits)
    swings[..., 2:-2] = -(rough[..., :-1] * rough[..., 1:]).sum(axis=0) / 9
    swings[..., :2], swings[..., -2:] = ((rough[..., [end]] ** 2).sum(axis=0) for end in (0, -1))
    found = swings > limits
    # The steps beside a jump swing too, by a third as much.
    inner = swings[..., 2:-2]
    found[..., 3:-2] &= ~(2 * inner[..., 1:] < inner[..., :-1])
    found[..., 2:-3] &= ~(2 * inner[..., :-1] < inner[..., 1:])
    return np.asarray(found)
