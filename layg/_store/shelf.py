"""The stores in the folder that `--store` names: its own, and one for each further theory."""

import contextlib
import itertools
from pathlib import Path
from typing import NamedTuple

from layg._store.needs import Needs, Stock
from layg._store.store import find_store

_FURTHER, _INPUTS = "theories", "inputs.txt"


class Candidates(NamedTuple):
    """The stores that may serve an input, the likeliest first, and where a new one would be."""

    presumed: list[Stock]
    """Nothing in their headers tells them from its theory's."""
    doubtful: list[Stock]
    """Their theory has other settings, which may have no effect."""
    unrelated: list[Stock]
    """Their slow parameters are others."""
    vacant: Path


class Shelf:
    def __init__(self, folder: Path) -> None:
        self.folder = find_store(folder).path.resolve()

    def candidates(
        self, config: Path, names: list[str], needs: Needs | None, earlier: Path | None
    ) -> Candidates:
        """For a theory with these slow parameters, whose run used the store `earlier`."""
        further = sorted(own for own in (self.folder / _FURTHER).glob("*") if own.is_dir())
        stocks = [own for own in map(Stock.of, [self.folder, *further]) if own.output is not None]
        taken = {own.folder for own in stocks}
        stems = (f"{config.stem}-{number}" for number in itertools.count(2))
        places = (self.folder / _FURTHER / stem for stem in itertools.chain([config.stem], stems))
        vacant = next(own for own in itertools.chain([self.folder], places) if own not in taken)
        stocks.sort(key=lambda own: (own.folder != earlier, str(config) not in _inputs(own.folder)))
        found = Candidates([], [], [], vacant)
        for stock in stocks:
            if stock.names not in (None, names):
                found.unrelated.append(stock)
            elif needs and stock.needs and not stock.has_theory(needs):
                found.doubtful.append(stock)
            else:
                found.presumed.append(stock)
        return found

    def note(self, store: Path, config: Path) -> None:
        """That a further store has served this input, which spares it calls to try the others."""
        if store != self.folder and str(config) not in _inputs(store):
            with (
                contextlib.suppress(OSError),
                (store / _INPUTS).open("a", encoding="utf-8") as file,
            ):
                file.write(f"{config}\n")


def _inputs(store: Path) -> list[str]:
    try:
        return (store / _INPUTS).read_text("utf-8", "replace").splitlines()
    except OSError:
        return []
