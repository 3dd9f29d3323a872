"""Builds the MultiNest library, and puts it where the `multinest` sampler finds it."""

import argparse
import sys
from pathlib import Path

from layg import InputError
from layg_samplers.multinest._build import ARCHIVE, build

parser = argparse.ArgumentParser(prog="python -m layg_samplers.multinest", description=__doc__)
parser.add_argument("--archive", type=Path, help=f"a copy of {ARCHIVE}, to spare the download")
try:
    build(parser.parse_args().archive)
except (InputError, OSError) as error:
    print(f"Cannot build MultiNest: {error}", file=sys.stderr)
    sys.exit(2)
