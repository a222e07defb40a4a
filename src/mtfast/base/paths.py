"""Files that mtfast writes are passed on to others, so they name files without the folders of this machine."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

_PATH_START = r"(?<![^\s'\"(\[=])"  # which the slashes of mV/km/nT and of a URL are not at
_ROOT = r"(?:~|\.\.?|[A-Za-z]:|\\)?[/\\](?=[^\s/\\]+[/\\]\S)"  # of a path with at least one folder
_FOLDERS = r"(?:[^\s/\\]*[/\\](?=\S))*"


def without_folders(value: Any, files: Iterable[str]) -> Any:
    """Text, or mappings and lists of it, with every path cut down to the name of its file.

    A path in a sentence cannot be told by its form if it is relative, or has spaces. Those are known by the
    folders that they share with `files`, the working folder or the home folder.
    """
    paths = [*files, os.path.expanduser("~/")]
    with suppress(OSError):  # the working folder may have been removed
        paths.append(os.getcwd() + os.sep)
    known = {path[: slash.end()] for path in paths for slash in re.finditer(r"(?<=[^/\\])[/\\]", path)}
    starts = [*map(re.escape, sorted(known, key=len, reverse=True)), _ROOT]
    folders = re.compile(f"{_PATH_START}(?:{'|'.join(starts)}){_FOLDERS}")

    def cut(item: Any) -> Any:
        if isinstance(item, Mapping):
            return {key: cut(each) for key, each in item.items()}
        if isinstance(item, list | tuple):
            return [cut(each) for each in item]
        return folders.sub("", os.fspath(item)) if isinstance(item, str | os.PathLike) else item

    return cut(value)
