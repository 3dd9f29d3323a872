"""Learn a slow model while a sampler runs, and say how far the result can be trusted."""

from layg._errors import (
    InputError,
    ModelError,
    TrustWarning,
    check_choice,
    check_count,
    check_positive,
)
from layg._files.store import Store
from layg._learning.calls import Counts
from layg._learning.function import LearnAsYouGo
from layg._learning.settings import Learning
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
from layg._running.posterior import Posterior
from layg._running.result import Result
from layg._running.run import Run

__all__ = [
    "Array",
    "Counts",
    "Derived",
    "Emulator",
    "ErrorModel",
    "Evaluation",
    "Evidence",
    "InputError",
    "LearnAsYouGo",
    "Learning",
    "Likelihood",
    "ModelError",
    "NeighborIndex",
    "Parameter",
    "Posterior",
    "Query",
    "Result",
    "Run",
    "Sampler",
    "Samples",
    "Sharing",
    "SplitLikelihood",
    "Store",
    "Team",
    "TrainingSet",
    "TrustWarning",
    "check_choice",
    "check_count",
    "check_positive",
    "create",
]
