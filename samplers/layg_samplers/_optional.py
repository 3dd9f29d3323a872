"""Says how to get a library that a sampler needs."""

import importlib.util

from layg import InputError


def require(module: str, extra: str) -> None:
    """Refuse a sampler whose library is missing, before any exact call is made."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"The sampler '{extra}' needs {module}, which is not installed. "
            f'In a clone of layg, run: pip install ".[{extra}]"'
        )
