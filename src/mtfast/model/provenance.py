"""What a result records of how it was made. It is plain data, so that a file holds it as JSON."""

from typing import Any, TypedDict


class Provenance(TypedDict, total=False):
    """`tf.provenance`. A result that was read from another program's file has few of these keys."""

    version: str  # of mtfast
    method: str
    start: str  # of the data, in ISO 8601 and UTC
    end: str
    remotes: list[str]
    inputs: dict[str, list[str]]  # per station, the files that were read
    settings: dict[str, Any]  # those that have a value and can change the result
    repaired: dict[str, dict[str, int]]  # per station and channel, how many samples
    noisy_spans: list[list[str]]  # the start and end of each span of cultural noise that was left out
    local_reference: list[list[float]]  # pairs of a period and the windows in which local B stood in for R
