"""A process's settings as plain data, which a saved emulator holds in place of the likelihood."""

from typing import Any

import numpy as np

from layg_backends._region import Frame, Warp
from layg_backends.emulators.adaptive._process import Settings

_OF_WARP = ("knees", "rates", "pivots")


def as_data(settings: Settings) -> dict[str, Any]:
    frame = settings.frame
    found = vars(settings) | {"center": frame.center, "matrix": frame.matrix}
    del found["frame"]
    found |= {name: getattr(frame.warp, name, None) for name in _OF_WARP}
    return {name: np.asarray(value).tolist() for name, value in found.items() if value is not None}


def from_data(data: dict[str, Any]) -> Settings:
    arrays = {name: np.array(value, dtype=float) for name, value in data.items()}
    warp = None
    if "knees" in data:
        warp = Warp(arrays["knees"], arrays.get("rates"), arrays["pivots"])
    frame = Frame(arrays["center"], arrays["matrix"], warp)
    scalars = (float(data[name]) for name in ("noise", "slack", "amplitude"))
    return Settings(frame, arrays["stretch"], arrays["shape"], *scalars)
