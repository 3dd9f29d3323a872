"""The `Theory` that a Cobaya input names to have another one learned."""

from collections.abc import Mapping
from typing import Any

from cobaya.component import get_component_class
from cobaya.input import get_default_info
from cobaya.log import LoggedError
from cobaya.theory import Provider, Theory

from layg import InputError
from layg_likelihoods.cobaya._assembly import watch_requests
from layg_likelihoods.cobaya._server import Server, logged_errors
from layg_likelihoods.cobaya._unwrapping import plain_block


class Learned(Theory):  # type: ignore[misc]
    """Learns the theory that it `wraps`, whose own options stay as they are.

        theory:
          camb:
            class: layg_likelihoods.cobaya.Learned
            wraps: camb
            learning: {store: chains/store}

    `learning` holds the options of `layg.Learning`, and `coarse` those of the theory that differ in
    its coarse model. What Cobaya gets is an instance of the wrapped class, so it shares out
    parameters and requirements just as it would without the wrapper.
    """

    wraps: str | type
    learning: Mapping[str, Any] | None
    coarse: Mapping[str, Any] | None

    @classmethod
    def get_modified_defaults(
        cls, defaults: dict[str, Any], input_options: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The wrapped theory's defaults, so that Cobaya checks and fills in its options."""
        wrapped, annotated = get_default_info(
            _wrapped_class(input_options),
            "theory",
            input_options=input_options,
            return_undefined_annotations=True,
        )
        given = {name: input_options[name] for name in annotated if name in input_options}
        return dict(wrapped) | given

    def __new__(cls, info: Mapping[str, Any], **options: Any) -> Any:
        theory = _wrapped_class(info)(plain_block(info), **options)
        watch_requests(theory)
        initialize, initialized = theory.initialize_with_provider, False

        def initialize_with_provider(provider: Provider) -> None:
            nonlocal initialized
            if initialized:
                raise LoggedError(
                    theory.log,
                    "A learned theory cannot take more requirements once the model is built. "
                    "Have a likelihood ask for them.",
                )
            initialize(provider)
            initialized = True
            # A model's first wrapper sets up the one server for them all.
            if not hasattr(theory, "_layg_server"):
                with logged_errors():
                    Server(provider.model)

        theory.initialize_with_provider = initialize_with_provider
        return theory


def _wrapped_class(block: Mapping[str, Any]) -> Any:
    with logged_errors():
        plain = plain_block(block)
        name = plain.get("external") or plain["class"]
        wrapped = get_component_class(name, "theory", block.get("python_path"))
        if not issubclass(wrapped, Theory) or wrapped is Learned:
            raise InputError(f"`wraps` must name a Cobaya theory, and {name} is none.")
    return wrapped
