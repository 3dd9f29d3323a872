"""Learn a slow model while a sampler runs, and say how far the result can be trusted."""

from layg._errors import (
    InputError,
    ModelError,
    TrustWarning,
    check_choice,
    check_count,
    check_positive,
)
from layg._model.parameters import Derived, Parameter
from layg._model.split import SplitLikelihood
from layg._protocols import (
    Emulator,
    ErrorModel,
    Likelihood,
    NeighborIndex,
    Query,
    Sampler,
    Sharing,
    Team,
)
from layg._records import Array, Evaluation, Evidence, Samples, TrainingSet
from layg._registry import create

__all__ = [
    "Array",
    "Derived",
    "Emulator",
    "ErrorModel",
    "Evaluation",
    "Evidence",
    "InputError",
    "Likelihood",
    "ModelError",
    "NeighborIndex",
    "Parameter",
    "Query",
    "Sampler",
    "Samples",
    "Sharing",
    "SplitLikelihood",
    "Team",
    "TrainingSet",
    "TrustWarning",
    "check_choice",
    "check_count",
    "check_positive",
    "create",
]
