"""One live run to a folder."""

import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import layg
from layg._results.resuming import claim as module
from layg._results.resuming.claim import claim


def test_a_held_folder_is_refused_until_it_is_released(tmp_path):
    with claim(tmp_path):
        refused = pytest.raises(layg.InputError, match=f"live in .*process {os.getpid()}")
        with refused, claim(tmp_path):
            pass
    with claim(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


def test_runs_that_start_together_never_both_enter(tmp_path):
    gate = threading.Barrier(3)

    def contend(_):
        gate.wait()
        try:
            with claim(tmp_path):
                gate.wait()
                return True
        except layg.InputError:
            gate.wait()
            return False

    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(contend, range(3))) == 1


def test_a_live_run_on_another_machine_is_known_by_its_heartbeat(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "BEAT_SECONDS", 0.05)
    with claim(tmp_path):
        monkeypatch.setattr(module, "_system", lambda: "another machine")
        with pytest.raises(layg.InputError, match="Another run is live"), claim(tmp_path):
            pass


@pytest.mark.parametrize("system", ["another machine", module._system(), None])
def test_the_marker_of_a_dead_run_is_cleared(tmp_path, monkeypatch, system):
    """On this machine, its process number has since gone to another process."""
    monkeypatch.setattr(module, "SILENCE_SECONDS", 0.2)
    owner = {"host": "node", "system": system, "pid": os.getpid(), "started": "1", "beat": 7}
    (tmp_path / ".live-dead").write_text(json.dumps(owner) if system else "")
    with claim(tmp_path):
        assert not (tmp_path / ".live-dead").exists()


def test_on_windows_no_signal_is_sent(monkeypatch):
    monkeypatch.setattr(module, "os", SimpleNamespace(name="nt", kill=pytest.fail))
    assert module._start_time(os.getpid()) == ""
