"""A store is looked over while other ranks begin their files."""

import numpy as np

from layg import Evaluation
from layg._store import matching
from layg._store.records import Writer


def test_a_file_that_is_begun_meanwhile_is_not_taken_for_another_origin(tmp_path, monkeypatch):
    writer = Writer(tmp_path, {"origin": "ours"})
    writer.append(Evaluation(np.zeros(1), np.ones(1)))
    writer.close()
    content, origins = writer.path.read_bytes(), matching.origins
    writer.path.write_bytes(b"")

    def then_written(*arguments):
        found = origins(*arguments)
        writer.path.write_bytes(content)
        return found

    monkeypatch.setattr(matching, "origins", then_written)
    assert not matching.survey(tmp_path).latest
    assert list(matching.survey(tmp_path).latest) == ["ours"]
