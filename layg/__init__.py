"""Learn a slow model while a sampler runs, and say how far the result can be trusted."""

from layg._compare.comparison import compare
from layg._core.errors import (
    InputError,
    ModelError,
    TrustWarning,
    check_choice,
    check_count,
    check_positive,
)
from layg._core.mixing import diagnose
from layg._core.parameters import Derived, Parameter
from layg._core.protocols import (
    Acquisition,
    Emulator,
    ErrorModel,
    Likelihood,
    NeighborIndex,
    Query,
    Sampler,
    Sharing,
    Team,
)
from layg._core.records import Array, Candidates, Evaluation, Evidence, Samples, TrainingSet
from layg._core.registry import create
from layg._core.settings import Learning
from layg._exact.calls import Counts
from layg._model.data.data import Data
from layg._model.program import Program
from layg._model.served import UMBridge
from layg._model.split import SplitLikelihood
from layg._parallel.workers import Workers
from layg._proposal.proposal import Proposal
from layg._results.fits import BestFit, Profile
from layg._results.result import Result
from layg._results.surrogate import Surrogate
from layg._run.function import LearnAsYouGo
from layg._run.posterior import Posterior
from layg._run.run import Run
from layg._run.study import Study, Trial
from layg._store.store import Store

__all__ = [
    "Acquisition",
    "Array",
    "BestFit",
    "Candidates",
    "Counts",
    "Data",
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
    "Profile",
    "Program",
    "Proposal",
    "Query",
    "Result",
    "Run",
    "Sampler",
    "Samples",
    "Sharing",
    "SplitLikelihood",
    "Store",
    "Study",
    "Surrogate",
    "Team",
    "TrainingSet",
    "Trial",
    "TrustWarning",
    "UMBridge",
    "Workers",
    "check_choice",
    "check_count",
    "check_positive",
    "compare",
    "create",
    "diagnose",
]
