"""Shows how a run is going: a live line on a terminal or in a notebook, or else plain lines."""

import contextlib
import importlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from layg._exact.calls import LogEntry
from layg._results.text.numbers import clock


class Progress(NamedTuple):
    calls: LogEntry
    r_hat: float | None
    ess: float | None
    coarse: int = 0

    @property
    def stage(self) -> str:
        """An audit is made on a short sample before anything is emulated for the sampler."""
        calls = self.calls
        return "pre-audit" if calls.stage == "audit" and not calls.emulated else calls.stage

    def fields(self) -> list[tuple[str, str]]:
        """Labels with their values, leaving out what is not known."""
        calls = self.calls
        fields = [("exact", f"{calls.exact:,}"), ("emulated", f"{calls.emulated:,}")]
        fields[1:1] = [("coarse", f"{self.coarse:,}")] * (self.coarse > 0)
        fields += [("repeated", f"{calls.repeated:,}")] * (calls.repeated > calls.emulated)
        fields += [("failed", f"{calls.failed:,}")] * (calls.failed > 0)
        if self.r_hat is not None:
            fields.append(("R-hat", f"{self.r_hat:.3f}"))
        if self.ess is not None:
            fields.append(("ESS", f"{self.ess:,.0f}"))
        return fields

    def line(self) -> str:
        fields = "  ".join(f"{label} {value}" for label, value in self.fields())
        return f"{clock(self.calls.seconds)} {self.stage:<9} {fields}"


def ipython_shell() -> object:
    """The one that runs this process, or None. IPython is not imported to find out."""
    return getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()


def display(
    wanted: bool | None, look: Callable[[], Progress]
) -> contextlib.AbstractContextManager[None]:
    """A thread calls `look`, so that the display goes on during a slow exact call."""
    terminal = sys.stdout is not None and sys.stdout.isatty()
    notebook = hasattr(ipython_shell(), "kernel")
    if not (terminal or notebook if wanted is None else wanted):
        return contextlib.nullcontext()
    return _in_notebook(look) if notebook else _live(look) if terminal else _plain(look)


@contextlib.contextmanager
def _in_notebook(look: Callable[[], Progress]) -> Iterator[None]:
    show = importlib.import_module("IPython.display").display
    handle = show({"text/plain": look().line()}, raw=True, display_id=True)

    def keep_updating(done: threading.Event) -> None:
        while not done.wait(0.5):
            handle.update({"text/plain": look().line()}, raw=True)

    try:
        with _meanwhile(keep_updating):
            yield
    finally:
        handle.update({"text/plain": look().line()}, raw=True)


@contextlib.contextmanager
def _live(look: Callable[[], Progress]) -> Iterator[None]:
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    spinner = Spinner("dots", style="cyan")

    def render() -> Spinner:
        now = look()
        text = Text.assemble(clock(now.calls.seconds), " ", (now.stage, "bold cyan"))
        for label, value in now.fields():
            text.append(f"  {label} ", "dim").append(value)
        spinner.update(text=text)
        return spinner

    console = Console()
    if console.is_dumb_terminal:
        with _plain(look):
            yield
        return
    with Live(
        console=console,
        get_renderable=render,
        refresh_per_second=4,
        transient=True,
        redirect_stderr=sys.stderr.isatty(),
    ):
        yield


@contextlib.contextmanager
def _plain(look: Callable[[], Progress]) -> Iterator[None]:
    def write(now: Progress) -> None:
        with contextlib.suppress(OSError):  # a closed pipe is no reason to lose a run
            print(now.line(), flush=True)

    def keep_writing(done: threading.Event) -> None:
        stage, due = "", 0.0
        while not done.wait(0.25):
            now = look()
            if now.stage == "finished":  # that line is written last, once
                return
            if now.stage != stage or time.monotonic() > due:
                write(now)
                # Lines come ever more slowly, so that a run of days leaves a short log.
                stage = now.stage
                due = time.monotonic() + min(300, max(5, now.calls.seconds / 10))

    with _meanwhile(keep_writing):
        yield
    write(look())


@contextlib.contextmanager
def _meanwhile(work: Callable[[threading.Event], None]) -> Iterator[None]:
    """Run it in a thread, and set its event when the block ends."""
    done = threading.Event()
    thread = threading.Thread(target=work, args=(done,), name="layg-progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
