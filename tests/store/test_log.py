"""The files of the log of trials."""

import pytest

import layg
from layg._store.log import Log

EVENTS = [{"event": "give up", "id": number} for number in range(3)]


def events(log):
    return [event for event in log.news() if "event" in event]


def test_each_event_of_another_writer_is_given_once(tmp_path):
    reader, writers = Log(tmp_path), [Log(tmp_path), Log(tmp_path)]
    for writer, event in zip([*writers, writers[0]], EVENTS, strict=True):
        writer.append([event])
        assert events(reader) == [event]
    assert events(writers[0]) == [EVENTS[1]]


def test_a_log_cut_at_any_byte_gives_its_whole_lines_and_the_rest_when_it_comes(tmp_path):
    Log(tmp_path).append(EVENTS)
    [path] = tmp_path.glob("trials/*")
    whole = path.read_bytes()
    for end in range(len(whole)):
        path.write_bytes(whole[:end])
        first = events(reader := Log(tmp_path))
        assert len(first) == max(whole[:end].count(b"\n") - 1, 0)
        path.write_bytes(whole)
        assert first + events(reader) == EVENTS


def test_a_damaged_line_is_reported_and_costs_only_itself(tmp_path):
    Log(tmp_path).append(EVENTS)
    [path] = tmp_path.glob("trials/*")
    path.write_bytes(path.read_bytes().replace(b'"id": 1}', b"\0\0\0"))
    with pytest.warns(UserWarning, match="damaged line"):
        assert events(Log(tmp_path)) == EVENTS[::2]


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("layg._store.log.FORMAT", 2)
        Log(tmp_path).append(EVENTS)
    with pytest.raises(layg.InputError, match=r"format 2.*newer layg"):
        events(Log(tmp_path))
