"""The parameters and the titles of several results that are shown together."""

from collections.abc import Sequence

from layg._core.errors import InputError, check_choice
from layg._results.result import Result

UNTRUSTED = "NOT TRUSTED"


def marked(title: str, result: Result) -> str:
    return title if result.trusted else f"{title} ({UNTRUSTED})"


def all_names(results: Sequence[Result]) -> list[str]:
    """Every parameter that any of them has. Those that none of them samples come last."""
    sampled = [name for result in results for name in result.names]
    derived = [name for result in results for name in result.derived]
    return list(dict.fromkeys(sampled + derived))


def first_label(results: Sequence[Result], name: str) -> str | None:
    """The first LaTeX label that any of them gives to this parameter."""
    labels = (result.summary["parameters"].get(name, {}).get("label") for result in results)
    return next(filter(None, labels), None)


def check_names(names: Sequence[str] | None, known: list[str]) -> list[str]:
    """These names, once checked, or else all that are known."""
    if names is None:
        return known
    if not len(names):
        raise InputError("names is empty: give at least one parameter, or None for all.")
    asked = [names] if isinstance(names, str) else names
    return [check_choice("parameter", name, known) for name in asked]
