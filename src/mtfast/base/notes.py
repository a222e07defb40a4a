"""A warning that carries, as data, whether its cause was mended and the options that act on it.

`check` sorts warnings and builds its commands from these alone, since the words may hold the user's names.
"""

from typing import Any, Literal, NamedTuple, Self

Standing = Literal["open", "mended", "harmless"]


class Option(NamedTuple):
    """A hint or setting, as on the command line. A `clock_offset` is to be added to the one in force."""

    name: str
    value: Any
    station: str | None = None  # None for the local one


class Note(str):
    """Text made from it is plain again, and plain text counts as open, with no option."""

    options: tuple[Option, ...]
    standing: Standing

    def __new__(cls, text: str, *options: Option, standing: Standing = "open") -> Self:
        note = super().__new__(cls, text)
        note.options, note.standing = options, standing
        return note


def options_of(*texts: str) -> tuple[Option, ...]:
    return tuple(option for text in texts if isinstance(text, Note) for option in text.options)


def standing_of(text: str) -> Standing:
    return text.standing if isinstance(text, Note) else "open"
