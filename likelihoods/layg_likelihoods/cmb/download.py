"""Downloads the Planck files, for `layg data`."""

import os
from pathlib import Path

import pooch

from layg import InputError
from layg_likelihoods.cmb import _files

__all__ = ["download"]

_HOST = "https://raw.githubusercontent.com"
_SOURCES = {
    _files.HIGH_ELL: "heatherprince/planck-lite-py/"
    "2c0d0f67e59ce781654cf62dd7fb10757b0e60be/data/planck2018_plik_lite",
    _files.LOW_ELL: "heatherprince/planck-low-py/e5982cf27061ba4762a0f9bd6545d739b5699e1d/data",
    _files.LENSING: "CobayaSampler/planck_supp_data_and_covmats/"
    "621f4c5db33b08f4d28527e3459a922476f49618/lensing/2018",
}


def download(folder: Path | None = None) -> Path:
    """Fetch whichever files the folder lacks or holds damaged, and return the folder.

    The default is LAYG_DATA; or else COBAYA_PACKAGES_PATH, if it has every file already; or else
    the user's cache. A folder with sound files is only read. The descriptions that Cobaya needs are
    written last, and never over those that it installed itself.
    """
    folder = Path(folder).expanduser() if folder else _default_folder()
    for name in _wanted(folder):
        path = folder / "data" / name
        if name in _files.DESCRIPTIONS:
            _write(path, _files.DESCRIPTIONS[name])
            continue
        address = _address(name)
        try:
            pooch.retrieve(address, _files.sums()[name], fname=path.name, path=path.parent)
        except OSError as error:  # Network errors are of this kind too.
            raise InputError(
                f"Could not download {address} to {path}: {error}\n"
                "Run `layg data` again, or set LAYG_DATA to a folder that has the files."
            ) from None
        except ValueError:
            raise InputError(
                f"The download of {address} has the wrong SHA-256 sum, and was not kept. "
                "Run `layg data` again, or set LAYG_DATA to a folder that has the files."
            ) from None
    return folder


def _write(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"Could not write {path}, which Cobaya's Planck likelihoods need: {error.strerror}. "
            "Give `layg data` another --folder."
        ) from None


def _default_folder() -> Path:
    if folder := _files.named_by("LAYG_DATA"):
        return folder
    packages = _files.named_by("COBAYA_PACKAGES_PATH")
    return packages if packages and not _wanted(packages) else _files.cache_folder()


def _wanted(folder: Path) -> list[str]:
    return [name for name in _files.sums() if not _holds(folder, name)]


def _holds(folder: Path, name: str) -> bool:
    try:
        content = (folder / "data" / name).read_bytes()
    except OSError:
        return False
    return bool(content) if name in _files.DESCRIPTIONS else _files.is_sound(name, content)


def _address(name: str) -> str:
    part = next(part for part in _SOURCES if name.startswith(part))
    return f"{_HOST}/{_SOURCES[part]}{name.removeprefix(part)}"
