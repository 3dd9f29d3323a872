"""A model on a UM-Bridge server as a theory."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from layg._core.errors import InputError, ModelError, check_choice
from layg._core.records import Array
from layg._model.external import External
from layg._model.faults import NOT_FINITE

_ANSWER_SECONDS = 30.0  # for the list of its models, which a server gives without running any
_ADDRESS = re.compile(r"https?://[^/\s]+(/\S*)?")
_CREDENTIALS = re.compile(r"(?<=//)[^/]*@")
# The Python server writes these as Python prints them, which is no JSON.
_NOT_FINITE = re.compile(r'\s*\{\s*"output".*\b(nan|inf)\b', re.DOTALL)


class UMBridge(External):
    """The model `name` on the UM-Bridge server at `url`, which is first contacted at a call.

    The slow parameters fill its input vectors in their order. The output is an array, or a tuple
    of arrays if the model has several. `config` goes with each call, as in `{"level": 1}`.

    An error from the model is a failure at that point. A server that is down raises `ModelError`,
    which stops a run and counts against no point.
    """

    def __init__(self, url: str, name: str, *, config: Mapping[str, Any] | None = None) -> None:
        self._client = _client_class()  # so a worker imports it while it sets up, and not in a call
        if not (isinstance(url, str) and _ADDRESS.fullmatch(url)):
            raise InputError(f"url must be like 'http://localhost:4242', but is {url!r}.")
        if not isinstance(name, str):
            raise InputError(f"name must be that of a model on the server, but is {name!r}.")
        try:
            self._config = json.loads(json.dumps({**({} if config is None else config)}))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"config must be a dictionary that can be sent as JSON, but is {config!r}: {error}."
            ) from None
        self._url, self._name = url.rstrip("/"), name
        self._connection: tuple[Any, list[int]] | None = None

    def __repr__(self) -> str:
        config = f", config={self._config}" if self._config else ""
        return f"layg.UMBridge({self._shown!r}, {self._name!r}{config})"

    def __call__(self, slow: Array) -> Any:
        client, sizes = self._connection = self._connection or self._connect()
        if sum(sizes) != len(slow):
            raise InputError(
                f"{self!r} takes {' + '.join(map(str, sizes))} numbers, but there are {len(slow)} "
                "slow parameters. They fill its input vectors in their order."
            )
        inputs = [part.tolist() for part in np.split(np.asarray(slow), np.cumsum(sizes)[:-1])]
        try:
            outputs = [np.array(own, dtype=float) for own in client(inputs, self._config)]
        except Exception as error:  # the client raises plain ones too
            self._connect()  # only a server that still answers has failed at this point
            raise _failure(error) from None
        return outputs[0] if len(outputs) == 1 else tuple(outputs)

    @property
    def _shown(self) -> str:
        """The address without any password, since it is recorded with the results."""
        return _CREDENTIALS.sub("", self._url)

    def _check_available(self) -> None:
        self._models()

    def _models(self) -> list[str]:
        """Their names. The client's own function would wait for ever on a server that is frozen."""
        import requests

        try:
            return list(requests.get(f"{self._url}/Info", timeout=_ANSWER_SECONDS).json()["models"])
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise self._down(error) from None

    def _connect(self) -> tuple[Any, list[int]]:
        """A client, and the sizes of the model's input vectors."""
        check_choice(f"model at {self._shown}", self._name, self._models())
        try:
            client = self._client(self._url, self._name)
            sizes = [int(size) for size in client.get_input_sizes(self._config)]
        except (ValueError, KeyError):  # it answered, but not with sizes
            raise InputError(
                f"{self!r} does not tell its input sizes. Does the model take that config? The "
                "server's own log may say why."
            ) from None
        except OSError as error:
            raise self._down(error) from None
        if not client.supports_evaluate():
            raise InputError(f"{self!r} does not support evaluation.")
        return client, sizes

    def _down(self, error: Exception) -> ModelError:
        return ModelError(
            f"No UM-Bridge server answers at {self._shown} ({type(error).__name__}). Start it, and "
            "resume: nothing is held against the points that it has missed."
        )


def _failure(error: Exception) -> Exception:
    """In a class that a run takes for a failure at one point."""
    if (reply := getattr(error, "doc", None)) is not None:  # which is no JSON
        if _NOT_FINITE.match(reply):
            return FloatingPointError(NOT_FINITE)
        return RuntimeError(f"the server replied: {' '.join(reply.split()):.200}")
    if isinstance(error, OSError):
        return ConnectionError(f"the server dropped the call ({type(error).__name__})")
    return RuntimeError(str(error))


def _client_class() -> Any:
    try:
        import umbridge
    except ImportError as error:
        raise InputError(
            "layg.UMBridge needs umbridge, which is not installed. "
            'In a clone of layg, run: pip install ".[umbridge]"'
        ) from error
    return umbridge.HTTPModel
