"""The result: impedance, tipper and inter-station tensor per period, with their covariances."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtfast.model.station import Site

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Quality:
    """How one output channel fared at each period, in the axes of the estimate. All but `coherency` count windows.

    A window is `missing` (a gap, a mask or a dead sensor), `dropped` (by a threshold or a weight near zero) or
    `used`. `downweighted` and `repaired` count among the windows that are not missing.
    """

    coherency: Real
    used: NDArray[np.int64]
    downweighted: NDArray[np.int64]
    dropped: NDArray[np.int64]
    missing: NDArray[np.int64]
    repaired: NDArray[np.int64]


@dataclass(frozen=True, eq=False, kw_only=True)
class TransferFunction:
    """Transfer functions of one site. Covariances are E[δa δb*] over the elements in row order."""

    site: Site
    period: Real
    rotation: Real
    flags: NDArray[np.str_]  # per period: "" or reasons not to trust it, joined by "; "
    z: Complex | None = None
    z_cov: Complex | None = None
    tipper: Complex | None = None
    tipper_cov: Complex | None = None
    interstation: Complex | None = None
    interstation_cov: Complex | None = None
    quality: Mapping[str, Quality] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    # JSON-like: version, method, start, end, remotes, inputs, settings, repaired samples
    provenance: Mapping[str, Any] = field(default_factory=dict)
