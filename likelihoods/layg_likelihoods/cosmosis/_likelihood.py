"""A CosmoSIS pipeline as a `Likelihood`."""

import functools
import math
import os
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from layg import Array, Derived, InputError, ModelError
from layg_likelihoods.cosmosis._codec import Codec
from layg_likelihoods.cosmosis._digests import Digests
from layg_likelihoods.cosmosis._extras import Extra
from layg_likelihoods.cosmosis._parameters import label, sampled
from layg_likelihoods.cosmosis._pipeline import ModuleFailure, build, declared
from layg_likelihoods.cosmosis._reading import Files, read
from layg_likelihoods.cosmosis._setup import quietly
from layg_likelihoods.cosmosis._terms import Reader
from layg_likelihoods.cosmosis._watch import Watch

_REJECTED = -1e30  # modules give this ln L, or less, for a point that they refuse
_AGREED = 1e-3  # in ln L, and beyond 1 as a share of it


class CosmoSIS:
    """The theory is the whole pipeline, and so every varied parameter is slow.

    Args:
        ini: the parameter file. The paths in it start from the working directory, as for CosmoSIS.
    """

    def __init__(self, ini: str | os.PathLike[str]) -> None:
        self._set_up(read(ini))

    def __getstate__(self) -> Files:
        return self._files

    def __setstate__(self, files: Files) -> None:
        """A worker sets the pipeline up again, from the texts that were read here."""
        with quietly():
            self._set_up(files)

    def _set_up(self, files: Files) -> None:
        self._files, self._pipeline = files, (pipeline := build(files))
        self.parameters = [sampled(own) for own in pipeline.varied_params]
        if not self.parameters:
            raise InputError("The values file varies no parameter. Give one as: low start high")
        taken = {own.name.lower() for own in self.parameters}
        extras = dict.fromkeys(Extra.of(*own) for own in pipeline.extra_saves)
        self._extras = [own for own in extras if own.name not in taken]
        self.derived = [
            Derived(name, functools.partial(self._derive_one, column), label=label(name))
            for column, name in enumerate(name for own in self._extras for name in own.columns)
        ]
        self._named = pipeline.options.get("pipeline", "likelihoods", fallback="").lower().split()
        self._codec, self._digests = Codec(self._extras, sorted(self._named)), Digests(pipeline)
        self._readers: dict[str, Reader] = {}
        self._watch = Watch([own.name for own in self.derived], len(self.parameters))
        self._lock = threading.Lock()  # modules keep the point that they are working on

    def theory(self, slow: Array, /) -> dict[str, Any]:
        """Each extra output, and each likelihood's theory vector, residuals and rest of ln L."""
        with self._lock:
            exact, block = self._pipeline.evaluate(np.asarray(slow, dtype=float))
            readers = self._readers = self._readers or self._chosen()
            if not _REJECTED < exact < math.inf:
                raise ModuleFailure(f"the pipeline gave ln L = {exact:g}")
            terms = {name: reader(block) for name, reader in readers.items()}
            output = self._codec.pack([own.read(block) for own in self._extras], terms)
            ours = self.log_likelihood(output, np.empty(0))
        if not math.isclose(ours, exact, rel_tol=_AGREED, abs_tol=_AGREED):
            raise ModelError(
                f"CosmoSIS gives ln L = {exact:.10g}, but its likelihoods add up to {ours:.10g}."
            )
        return output

    def compress(self, output: Any) -> Array:
        extras, terms = self._codec.unpack(output)
        self._watch.see(extras, terms)
        return self._codec.compress(extras, terms)

    def log_likelihood(self, output: Any, fast: Array, /) -> float:
        compressed = self._codec.compress(*self._codec.unpack(output))
        return float(self._codec.score(compressed[None])[0])

    def score(self, outputs: Array, fast: Array) -> Array:
        """ln L (q,) from compressed outputs (q, m)."""
        return self._codec.score(outputs)

    def derive(self, outputs: Array, points: Array) -> Array:
        """The extra outputs (q, k), from compressed outputs (q, m)."""
        if len(outputs) > 1:  # single points are tried before the search has found what fits well
            self._watch.warn_of_steps()
        return self._codec.derive(outputs)

    def describe(self) -> dict[str, Any]:
        """The ini files as CosmoSIS saw them, with their includes and environment variables."""
        files = self._files
        return {"params": files.params, "values": files.values, "priors": list(files.priors)}

    def data_sets(self) -> dict[str, str]:
        """Each likelihood, with a digest of its module's options and files."""
        return {name: self._digests.data(name) for name in self._codec.sizes}

    def needs(self) -> dict[str, Any]:
        """The settings, by which a fit that may make no call knows a store for this pipeline's."""
        return {"theory": self._digests.settings}

    def provide(self, needs: Sequence[dict[str, Any]], output: Array | None = None) -> list[str]:
        """A pipeline computes the same, whatever is asked of it."""
        return []

    @property
    def _is_scalar(self) -> bool:
        return bool(self._codec.sizes) and not any(self._codec.sizes.values())

    def _emulated(self) -> dict[str, str | None]:
        """Of each likelihood, or None where only a call can show it."""
        kinds = {name: _kind(own.data) for own in self._pipeline.modules if (name := declared(own))}
        return {name: kinds.get(name) for name in self._named or [*kinds, "any other likelihood"]}

    def _chosen(self) -> dict[str, Reader]:
        """Those that the ini file names, or else that CosmoSIS found in the first call."""
        names = sorted(name.lower() for name in self._pipeline.likelihood_names)
        if not names:
            raise InputError(
                "The pipeline has no likelihood. Add a module that gives one, and name it under "
                "`likelihoods` in [pipeline], or leave that option out."
            )
        if len(set(names)) < len(names):
            raise InputError(f"`likelihoods` in [pipeline] repeats a name: {' '.join(names)}.")
        return {name: Reader(name) for name in names}

    def _derive_one(self, column: int, output: Array, point: Array) -> float:
        return float(self.derive(output[None], point[None])[0, column])


def _kind(gaussian: Any) -> str:
    if getattr(gaussian, "likelihood_only", False):
        return "ln L, as it has likelihood_only"
    if not getattr(gaussian, "constant_covariance", True):
        return "ln L and its residuals, as its covariance varies"
    return "theory vector"
