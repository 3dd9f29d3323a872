import contextlib
import importlib.util
import signal
import socket
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import layg
from layg._run.work import work
from tests.curve import curve, decay

pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("umbridge"), reason="needs the umbridge extra"
)
POINT = np.array([2 / 3, 0.7])


class Server:
    """It keeps its port while it is down, so that nothing else can take that."""

    def __init__(self, folder):
        self._log, self._process, self._held = folder / "calls.txt", None, self._bind(0)
        self._port = self._held.getsockname()[1]
        self.url = f"http://127.0.0.1:{self._port}"
        self._log.touch()

    @staticmethod
    def _bind(port):
        own = socket.socket()
        own.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        own.bind(("127.0.0.1", port))
        return own

    def start(self):
        self.stop()
        with self._bind(self._port) as own:
            own.listen()  # so a call waits for the server to come up
            command = [sys.executable, "-m", "tests.model.umbridge_server", str(own.fileno())]
            self._process = subprocess.Popen(
                [*command, self._log],
                cwd=Path(__file__).parents[2],
                pass_fds=[own.fileno()],
                stderr=subprocess.DEVNULL,
            )

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def close(self):
        self.stop()
        self._held.close()

    def theory(self, **config):
        return layg.UMBridge(self.url, "decay", config=config)

    @property
    def calls(self):
        return self._log.read_text().splitlines()


@pytest.fixture
def idle(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = Server(tmp_path)
    yield server
    server.close()


@pytest.fixture
def server(idle):
    idle.start()
    return idle


def sample(theory, *arguments, workers=None, **options):
    return layg.Run(decay(theory), workers=workers).sample(*arguments, seed=1, **options)


def test_a_call_carries_every_digit_and_the_config(server):
    assert np.array_equal(server.theory()(POINT), curve(POINT))
    assert np.array_equal(server.theory(scale=3)(POINT), 3 * curve(POINT))


def test_the_parameters_fill_several_vectors_and_several_come_back_as_a_tuple(server):
    first, second = server.theory(inputs=[1, 1], halves=True)(POINT)
    assert server.calls == [str([[2 / 3], [0.7]])]
    assert len(first) == 10 and np.array_equal(np.append(first, second), curve(POINT))


def test_a_run_is_that_of_the_function_itself(server):
    result = sample(server.theory())
    assert result.trusted and np.array_equal(result.samples, sample(curve).samples)
    assert len(server.calls) == result.summary["calls"]["exact"]


def test_another_level_serves_as_the_coarse_model(server):
    def run(theory, coarse):
        return layg.Run(decay(theory, coarse=coarse)).sample(seed=1)

    served = run(server.theory(), server.theory(scale=1.02))
    assert np.array_equal(served.samples, run(curve, lambda slow: 1.02 * curve(slow)).samples)
    assert len(server.calls) == sum(served.summary["calls"][kind] for kind in ("exact", "coarse"))
    assert served.trusted and served.summary["coarse"]["dropped"] is None


def test_threads_may_share_it(server):
    with ThreadPoolExecutor(2) as threads:
        result = sample(server.theory(), workers=layg.Workers(2, executor=threads))
    assert result.trusted and len(server.calls) == len(set(server.calls))


@pytest.mark.parametrize(
    ("name", "config", "message"),
    [
        ("decay", {"inputs": [2, 1]}, r"takes 2 \+ 1 numbers, but there are 2 slow parameters"),
        ("decays", {}, "Unknown model at .*'decays'. Did you mean 'decay'"),
        ("decay", {"inputs": "many"}, "does not tell its input sizes"),
        ("gradients", {}, "does not support evaluation"),
    ],
)
def test_a_model_that_does_not_fit_is_refused_before_any_call(server, name, config, message):
    with pytest.raises(layg.InputError, match=message):
        sample(layg.UMBridge(server.url, name, config=config))
    assert not server.calls


@pytest.mark.parametrize(
    ("arguments", "config", "message"),
    [
        (("127.0.0.1:4242", "decay"), None, "url must be like"),
        (("http://127.0.0.1:4242", 1), None, "name must be"),
        (("http://127.0.0.1:4242", "decay"), 1, "config must be a dictionary"),
        (("http://127.0.0.1:4242", "decay"), {"mesh": object()}, "sent as JSON"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, config, message):
    with pytest.raises(layg.InputError, match=message):
        layg.UMBridge(*arguments, config=config)


@pytest.mark.parametrize(
    ("beyond", "reason"),
    [
        ("raise", "the server replied: 500"),
        ("nan", "the output is not finite"),
        ("short", "InvalidOutput"),
    ],
)
def test_a_model_that_fails_cuts_only_its_own_points(server, tmp_path, beyond, reason):
    theory = server.theory(edge=(edge := 0.76), beyond=beyond)
    with warnings.catch_warnings(action="ignore"):
        result = sample(theory, tmp_path / "run")
    failures = list(layg.Store(tmp_path / "run" / "store").failures())
    assert failures and all(own.point[1] > edge and reason in own.failure for own in failures)
    assert result.trusted


@pytest.mark.parametrize("workers", [None, layg.Workers(2, timeout=60)], ids=["alone", "workers"])
def test_an_outage_stops_the_run_and_cuts_nothing(server, tmp_path, workers):
    theory, out = server.theory(dies_at=9), tmp_path / "run"
    with pytest.raises(layg.ModelError, match="No UM-Bridge server answers"):
        sample(theory, out, workers=workers)
    server.start()
    result = sample(theory, out, workers=workers, resume=True)
    assert result.trusted and not list(layg.Store(out / "store").failures())
    assert len(server.calls) <= result.summary["calls"]["exact"] + 2


@pytest.mark.parametrize("frozen", [False, True])
def test_a_timeout_is_held_against_its_point_only_if_the_server_answers(
    server, tmp_path, monkeypatch, frozen
):
    theory = server.theory(edge=0, beyond="hang")
    server.theory()(POINT)  # it is up
    if frozen:
        monkeypatch.setattr("layg._model.served._ANSWER_SECONDS", 0.5)
        server.freeze()
    study = layg.Run(decay(theory)).study(out := tmp_path / "study", seed=1)
    study.ask(1)
    (desk := study._desk).refresh()
    outage = pytest.raises(layg.ModelError, match="No UM-Bridge server answers")
    with outage if frozen else contextlib.nullcontext():
        work(desk, desk.trials.out, layg.Workers(1, timeout=0.5), lambda *_: None)
    failures = [own.failure for own in layg.Store(out / "store").failures()]
    assert failures == ([] if frozen else ["Crash: the call took over 0.5 s"])
    assert len(study.pending) == frozen


def test_asking_needs_no_server(idle, tmp_path):
    assert layg.Run(decay(idle.theory())).study(tmp_path / "study", seed=1).ask(2)


def test_a_password_is_neither_recorded_nor_shown(idle):
    theory = layg.UMBridge(idle.url.replace("//", "//me:secret@"), "decay")
    with pytest.raises(layg.ModelError) as caught:
        theory(POINT)
    assert idle.url in str(caught.value)
    assert "secret" not in str(caught.value) + str(decay(theory).describe())
