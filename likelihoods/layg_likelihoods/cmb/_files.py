"""The Planck files: where they are, and whether they are the published bytes."""

import functools
import hashlib
import os
from importlib import resources
from pathlib import Path

from layg import InputError
from layg_likelihoods.cmb._descriptions import descriptions

# Folders under `data/`, laid out as in a Cobaya packages path.
HIGH_ELL = "planck_2018_pliklite_native"
LOW_ELL = "planck_2018_low_ell_lognormal"
LENSING = "planck_supp_data_and_covmats/lensing/2018"
DESCRIPTIONS = descriptions(HIGH_ELL, LENSING)


@functools.cache
def sums() -> dict[str, str]:
    """The SHA-256 sum of each file that `layg data` fetches or writes, by its path in `data/`."""
    lines = resources.files(__package__).joinpath("planck.sha256").read_text("ascii").splitlines()
    fetched = {name: digest for digest, name in map(str.split, lines)}
    return fetched | {name: hashlib.sha256(text).hexdigest() for name, text in DESCRIPTIONS.items()}


def is_sound(name: str, content: bytes) -> bool:
    return hashlib.sha256(content).hexdigest() == sums()[name]


def named_by(variable: str) -> Path | None:
    """The folder in an environment variable, if it is set."""
    value = os.environ.get(variable)
    return Path(value).expanduser() if value else None


def cache_folder() -> Path:
    import pooch  # Slow to import, and not needed once another folder has the files.

    return Path(pooch.os_cache("layg"))


def read(name: str, folder: Path | None) -> bytes:
    """A file's checked content, from `folder` or else from the first usual place that has it."""
    places = [folder] if folder else [named_by("LAYG_DATA"), named_by("COBAYA_PACKAGES_PATH")]
    paths = [place / "data" / name for place in places if place]
    try:
        if not folder and not any(path.exists() for path in paths):
            paths.append(cache_folder() / "data" / name)
        path = next((path for path in paths if path.exists()), None)
        content = path.read_bytes() if path else None
    except OSError as error:
        raise InputError(
            f"Cannot read the Planck file {name}: {error}. `layg data` downloads a copy."
        ) from None
    advice = ", then give the folder that it names as `data`" if folder else ""
    if content is None:
        raise InputError(
            f"A Planck file is missing: there is no {' and no '.join(map(str, paths))}. "
            f"Run `layg data` to download it{advice}."
        )
    if not is_sound(name, content):
        raise InputError(
            f"The Planck file {path} is cut short or altered: its SHA-256 sum is wrong. "
            f"Delete it and run `layg data`{advice}."
        )
    return content
