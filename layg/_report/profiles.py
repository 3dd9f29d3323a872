"""The report's part on the profiles that are saved in a run's folder."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from layg._core.errors import InputError
from layg._report import fit_figures
from layg._results.fits import limit_facts
from layg._results.saved_profiles import profile_files, read_profile
from layg._results.text.markup import Html, note, tag


def section(folder: Path, ending: str, show: Callable[[str, Figure], Html]) -> list[Html]:
    """`show` keeps a figure's files, whose names have this `ending`, and embeds it."""
    parts = []
    for path in profile_files(folder):
        try:
            profile = read_profile(path)
        except InputError:  # it may be a file of the user's own
            parts.append(note(f"{path.name} cannot be read as a profile."))
            continue
        facts = (
            tag("div", tag("dt", label), tag("dd", text)) for label, text in limit_facts(profile)
        )
        parts += [tag("h3", profile.name), tag("dl", *facts)]
        parts.append(show(path.stem + ending, fit_figures.profile(profile)))
        parts += map(note, [*profile.notes, *profile.problems, *profile.warnings])
    return parts or [note("There are none. layg profile makes one.")]
