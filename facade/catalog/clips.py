"""The files that `clip` names."""

import json
from pathlib import Path

import numpy as np

from facade.config import BackendSettings
from facade.geo.clip import Clip


def load_clips(settings: BackendSettings) -> dict[Path, Clip]:
    """The area in each file that a backend or its layers name. Raises ConfigError."""
    paths = {settings.clip, *(layer.clip for layer in settings.layers.values())}
    return {
        path: Clip(
            [[np.array(ring, float) for ring in json.loads(path.read_bytes())["coordinates"]]]
        )
        for path in paths
        if path
    }
