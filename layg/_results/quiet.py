"""Keeps GetDist from printing."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quiet_getdist() -> Iterator[None]:
    """GetDist prints as it loads, and its first warning would set up the root logger."""
    from getdist import chains

    printed, handler = chains.print_load_details, logging.NullHandler()
    chains.print_load_details = False
    logging.root.addHandler(handler)
    try:
        yield
    finally:
        chains.print_load_details = printed
        logging.root.removeHandler(handler)
