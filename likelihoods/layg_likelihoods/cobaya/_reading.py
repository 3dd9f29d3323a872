"""Reads a Cobaya input, however its file was saved."""

import codecs
import os
import pprint
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from cobaya.yaml import InputImportError, InputSyntaxError, yaml_dump, yaml_load

from layg import InputError

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCKS = ("params", "likelihood", "prior", "theory", "sampler")


def read(source: Mapping[str, Any] | str | os.PathLike[str]) -> dict[str, Any]:
    """The input from a dictionary, a file, or YAML text of more than one line."""
    if isinstance(source, Mapping):
        info, place = source, "The input"
    elif isinstance(source, str) and "\n" in source:
        info, place = _parse(source, None), "The input"
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        info, place = _parse(_decode(path), path), str(path)
    else:
        raise InputError(f"info must be a dictionary, a path or YAML text, but is {source!r}.")
    if not isinstance(info, Mapping):
        raise InputError(f"{place} is no Cobaya input: it needs `likelihood` and `params` blocks.")
    for block in _BLOCKS:
        if not isinstance(info.get(block) or {}, Mapping):
            raise InputError(
                f"{place}: `{block}` must hold entries of the form `name: options`, "
                f"but is {info[block]!r}. Is a colon missing?"
            )
    return dict(info)


def as_text(info: Mapping[str, Any]) -> str:
    """YAML, in which Cobaya writes `true` for a function or a class."""
    try:
        return str(yaml_dump(dict(info)))
    except Exception:  # an input given from Python can hold any object
        return pprint.pformat(info, sort_dicts=False)


def _decode(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    # Without a mark, YAML tells UTF-16 by the zero byte in its first character.
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(raw[:2].find(0), "utf-8-sig")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), unmarked)
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = 1 + error.object[: error.start].decode(error.encoding, "replace").count("\n")
        raise InputError(
            f"{path}, line {line}: this is not {error.encoding.upper()} text. "
            "Save the file as UTF-8."
        ) from None


def _parse(text: str, path: Path | None) -> Any:
    place, text = path or "The input", re.sub(r"\r\n?", "\n", text)
    try:
        _check_keys(yaml.compose(text, yaml.SafeLoader), set())
        return yaml_load(text, file_name=str(path.absolute()) if path else None)
    except yaml.MarkedYAMLError as error:
        mark, begun = error.problem_mark, error.context_mark
        where = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        context = f" ({error.context} from line {begun.line + 1})" if begun else ""
        raise InputError(f"{place}{where}: {error.problem}{context}.") from None
    except yaml.reader.ReaderError as error:
        line = 1 + text.count("\n", 0, error.position)
        raise InputError(f"{place}, line {line}: {error.reason}.") from None
    except (InputSyntaxError, InputImportError, OSError) as error:
        raise InputError(f"{place}: {error}") from None
    except UnicodeDecodeError:
        raise InputError(f"{place}: save the files that `!defaults` names as UTF-8.") from None


def _check_keys(node: yaml.Node | None, visited: set[int]) -> None:
    """Cobaya refuses a repeated key too, but does not say where it is."""
    if not isinstance(node, yaml.MappingNode) or id(node) in visited:
        return
    visited.add(id(node))
    lines: dict[str, int] = {}
    for key, value in node.value:
        if (name := str(key.value)) in lines:
            problem = f"{name!r} is given already on line {lines[name]}"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        lines[name] = key.start_mark.line + 1
        _check_keys(value, visited)
