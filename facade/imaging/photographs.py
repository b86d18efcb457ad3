"""Telling photographs, which a lossy format suits, from drawn maps."""

import numpy as np
from PIL import Image

from facade.imaging.runs import channels, rows_of
from facade.imaging.sampling import Words

_SAMPLED_ROWS = 32
# In a photograph, at least this share of neighbours differ in brightness by up to this step;
_GENTLE_SHARE, _GENTLE_STEP = 0.35, 12
# and less than this share differ in hue by more than this one.
_SHARP_SHARE, _SHARP_STEP = 0.002, 80


def is_photograph(image: Image.Image) -> bool:
    """Whether the colours mostly drift, as in imagery or hill shading; a drawn map's jump.

    A picture with coloured lines on it is none, as a lossy format would smear those.
    """
    rows = image.resize((image.width, min(image.height, _SAMPLED_ROWS)), Image.Resampling.NEAREST)
    return are_of_photograph(rows_of(rows, (0, 0, *rows.size)))


def are_of_photograph(rows: Words) -> bool:
    """Whether these rows of pixels are those of a photograph, as `is_photograph` judges it."""
    step = max(1, len(rows) // _SAMPLED_ROWS)
    rows = rows[step // 2 :: step]
    words = rows.ravel()
    # Most maps show at a glance that too few of their pixels differ at all.
    changes, seen = np.count_nonzero(words[2:] != words[:-2]), np.count_nonzero(words >= 1 << 24)
    if changes <= _GENTLE_SHARE * seen:
        return False
    red, green, blue, alpha = channels(words).astype(np.int16).reshape(4, *rows.shape)
    is_seen, brightness = (alpha[:, 2:] > 0) & (alpha[:, :-2] > 0), red + green + blue
    steps = np.abs(brightness[:, 2:] - brightness[:, :-2])[is_seen]
    if np.count_nonzero((steps > 0) & (steps <= 3 * _GENTLE_STEP)) <= _GENTLE_SHARE * steps.size:
        return False
    hues = np.abs(np.diff([red - green, blue - green])).max(axis=0)[:, 1:][is_seen]
    return bool(np.count_nonzero(hues > _SHARP_STEP) < _SHARP_SHARE * steps.size)
