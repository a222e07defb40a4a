"""One option per field of the settings dataclasses, so that a new setting needs no work here."""

import argparse
from dataclasses import Field
from types import UnionType
from typing import Any, get_args

from mtfast.cli.values import number_or_per_channel, rate, span
from mtfast.model.settings import FIELDS

# The settings whose type does not tell how to write them.
_SPECIAL: dict[str, dict[str, Any]] = {
    "exclude": {"type": span, "action": "append", "metavar": "START/END"},
    "saturation": {"type": number_or_per_channel, "metavar": "X|MAP"},
    "grid_rate": {"type": rate, "metavar": "HZ"},
}
_METAVARS = {int: "N", float: "X", str: "NAME"}


def add_settings(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("settings")
    for field in FIELDS.values():
        group.add_argument(
            "--" + field.name.replace("_", "-"),
            dest=field.name,
            default=argparse.SUPPRESS,
            help=_help(field),
            **(_SPECIAL.get(field.name) or _syntax(field)),
        )


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    """What the user set, as keywords for `process`. A bad value is refused here, before any file is read."""
    from mtfast.api.arguments import resolve_settings  # it loads Numba, which --help does without

    given = {name: getattr(args, name) for name in FIELDS if name in args}
    resolve_settings(given)
    return given


def _syntax(field: Field[Any]) -> dict[str, Any]:
    kind: Any = get_args(field.type)[0] if isinstance(field.type, UnionType) else field.type
    if kind is bool:
        return {"action": argparse.BooleanOptionalAction}
    if choices := field.metadata.get("choices"):
        return {"choices": choices}
    return {"type": kind, "metavar": "FILE" if field.name.endswith("file") else _METAVARS[kind]}


def _help(field: Field[Any]) -> str:
    default = field.default
    shown = ("on" if default else "off") if isinstance(default, bool) else default
    text = field.metadata["help"] + ("" if default in (None, ()) else f" (default {shown})")
    return str(text).replace("%", "%%")
