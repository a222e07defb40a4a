"""What mtfast raises and warns of."""

from importlib import import_module
from types import ModuleType


class MtfastError(Exception):
    """Base of every error caused by input."""


class MtfastWarning(UserWarning):
    """A doubt about the input or the result. The result records the same text."""


def require(module: str, install: str) -> ModuleType:
    """Import an optional dependency, or say what to install (an extra such as "mtfast[plot]", or a package)."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MtfastError(
            f'this needs {module}, which did not import ({error}): pip install "{install}"'
        ) from error
