"""The `layg` program."""

import gc

import typer

from layg._cli import compare, data, fit, plugins, report, run, status, store, study
from layg._core.streams import outlive_readers

_ALLOCATIONS = 20_000  # between collections

app = typer.Typer(
    help="Learn a slow model while a sampler runs.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(run.run)
app.command()(study.ask)
app.command()(study.tell)
app.command()(study.work)
app.command()(status.status)
app.command("best-fit")(fit.best_fit)
# A value may be negative, and would be taken for an option.
app.command(context_settings={"ignore_unknown_options": True})(fit.profile)
app.command()(report.report)
app.command()(compare.compare)
app.add_typer(store.app, name="store")
app.command()(plugins.plugins)
app.command()(data.data)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print(f"layg {metadata.version('layg-inference')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Options that come before a command."""


def main() -> None:
    gc.set_threshold(_ALLOCATIONS)  # the libraries make many objects as they load, and no garbage
    outlive_readers()
    app(prog_name="layg")
