"""Telling photographs from drawn maps."""

import numpy as np
from PIL import Image

from facade.imaging.runs import channels, rows_of
from facade.imaging.sampling import Words

_SAMPLED_LINES = 32
# In a photograph, at least this share of neighbours differ in brightness by up to this step;
_GENTLE_SHARE, _GENTLE_STEP = 0.35, 12
# and less than this share differ in hue by more than this one.
_SHARP_SHARE, _SHARP_STEP = 0.002, 80
# However long a row or a column is, it has fewer such steps than the two of a line that crosses it.
_SHARP_IN_LINE = 1.5


def is_photograph(image: Image.Image) -> bool:
    """Whether the colours mostly drift, as in imagery or hill shading; a drawn map's jump.

    A lossy format suits a photograph. A picture with coloured lines on it is none, as such a format
    would smear those.
    """
    width, height = image.size

    def sample(size: tuple[int, int]) -> Words:
        return rows_of(image.resize(size, Image.Resampling.NEAREST), (0, 0, *size))

    rows = sample((width, min(height, _SAMPLED_LINES)))
    return _drifts(rows) and not _has_lines(rows, sample((min(width, _SAMPLED_LINES), height)).T)


def is_photographic(pixels: Words) -> bool:
    """The same, for pixels by row and column."""
    rows, columns = (_sampled(lines) for lines in (pixels, pixels.T))
    return _drifts(rows) and not _has_lines(rows, columns)


def _sampled(lines: Words) -> Words:
    step = max(1, len(lines) // _SAMPLED_LINES)
    return lines[step // 2 :: step]


def _drifts(rows: Words) -> bool:
    """Whether the brightness changes gently along much of these rows."""
    words = rows.ravel()
    # Most maps show at a glance that too few of their pixels differ at all.
    changes, seen = np.count_nonzero(words[2:] != words[:-2]), np.count_nonzero(words >= 1 << 24)
    if changes <= _GENTLE_SHARE * seen:
        return False
    red, green, blue, alpha = channels(words).astype(np.int16).reshape(4, *rows.shape)
    is_seen, brightness = (alpha[:, 2:] > 0) & (alpha[:, :-2] > 0), red + green + blue
    steps = np.abs(brightness[:, 2:] - brightness[:, :-2])[is_seen]
    gentle = np.count_nonzero((steps > 0) & (steps <= 3 * _GENTLE_STEP))
    return bool(gentle > _GENTLE_SHARE * steps.size)


def _has_lines(rows: Words, columns: Words) -> bool:
    """Whether coloured lines cross the rows or the columns. Any line is steep to one of the two."""
    for lines in (rows, columns):
        red, green, blue, alpha = channels(lines.ravel()).astype(np.int16).reshape(4, *lines.shape)
        is_seen = (alpha[:, 1:] > 0) & (alpha[:, :-1] > 0)
        steps = np.abs(np.diff([red - green, blue - green])).max(axis=0)[is_seen]
        most = min(_SHARP_SHARE * steps.size, _SHARP_IN_LINE * len(lines))
        if np.count_nonzero(steps > _SHARP_STEP) > most:
            return True
    return False
