"""What mtfast raises and warns of."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


class MtfastError(Exception):
    """Input that mtfast cannot use: a file, a record or a setting. The message names the cause.

    Examples
    --------
    >>> import mtfast
    >>> try:
    ...     mtfast.spectra([], windw=128)
    ... except mtfast.MtfastError as error:
    ...     print(error)
    spectra has no setting 'windw': did you mean window?
    """


class MtfastWarning(UserWarning):
    """A doubt about the input or the result. The result records the same text, so a pipeline may silence these.

    Examples
    --------
    >>> import warnings
    >>> import mtfast
    >>> from mtfast import synth
    >>> with warnings.catch_warnings(action="ignore", category=mtfast.MtfastWarning):
    ...     tf = mtfast.process(synth.generate(days=0.5).local, exclude=[("1999-01-01", "1999-01-02")])
    >>> tf.warnings
    ('exclude matches nothing at 1999-01-01T00:00:00/1999-01-02T00:00:00: the record runs from 2024...',)
    """


@contextmanager
def prefixed(where: str) -> Iterator[None]:
    """Say where any `MtfastError` in the block arose, as in "where: what"."""
    try:
        yield
    except MtfastError as error:
        raise MtfastError(f"{where}: {error}") from None


def require(module: str, install: str) -> ModuleType:
    """Import an optional dependency, or say what to install (an extra such as "mtfast[plot]", or a package)."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MtfastError(
            f'this needs {module}, which did not import ({error}): pip install "{install}"'
        ) from error
