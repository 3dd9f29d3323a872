"""Splits work on a large array, so that its temporary copies stay small."""

_NUMBERS = 1 << 20


def blocks(count: int, width: int) -> list[slice]:
    """Slices that cover `count` rows of `width` numbers each, about 8 MB at a time."""
    step = max(1, _NUMBERS // max(width, 1))
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]
