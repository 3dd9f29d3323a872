"""The line that shows how a run is going."""

import itertools

import layg
from layg._results.history import read_log
from layg._run.progress import Progress
from tests.runs import metropolis, normal


def test_the_audit_before_sampling_is_told_from_that_of_the_samples(tmp_path):
    layg.Run(normal(), metropolis()).sample(tmp_path, 1, progress=False)
    lines = [Progress(entry, None, None).line() for entry in read_log(tmp_path / "calls.csv")]
    shown = [stage for stage, _ in itertools.groupby(line.split()[1] for line in lines)]
    assert shown[-4:] == ["pre-audit", "sampling", "audit", "finished"]
