"""What a result records of how it was made, as plain data."""

import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from mtfast._version import __version__
from mtfast.base.times import Span, iso
from mtfast.model.settings import EstimateSettings
from mtfast.spectral.store import Store


def provenance(
    store: Store, local: str, remotes: list[str], settings: EstimateSettings, span: Span | None
) -> dict[str, Any]:
    names = [local, *remotes]
    start, end = (store.spans[local][0][0], store.spans[local][-1][1]) if store.spans[local] else (0, 0)
    if span:
        start, end = max(start, span[0]), min(end, span[1])
    chosen = {
        field.name: getattr(part, field.name) for part in (store.settings, settings) for field in fields(part)
    }
    chosen["exclude"] = [[iso(a), iso(b)] for part in (store.settings, settings) for a, b in part.exclude]
    chosen |= {name: getattr(store.plan.scheme, name) for name in ("overlap", "taper", "prewhiten")}
    repaired: dict[str, dict[str, int]] = {name: {} for name in names}
    for name, channel in store.rows:
        if name in repaired:
            events = store.repairs.get((name, channel))
            repaired[name][channel] = (
                0 if events is None else int(events[(events[:, 0] >= start) & (events[:, 0] < end), 1].sum())
            )
    return {
        "version": __version__,
        "method": settings.method,
        "start": iso(start),
        "end": iso(end),
        "remotes": remotes,
        "inputs": {
            name: list(dict.fromkeys(s for run in store.stations[name].runs for s in run.sources))
            for name in names
        },
        "settings": {
            name: _plain(value)
            for name, value in chosen.items()
            if value is not None and name not in ("memory", "chunk")
        },
        "repaired": repaired,
    }


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value
