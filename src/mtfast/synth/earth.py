"""Earths whose impedance and tipper are known in closed form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtfast.base.errors import MtfastError

MU0 = 4e-7 * np.pi


@dataclass(frozen=True)
class Earth:
    """A layered earth, in which the layers may differ along and across a strike.

    Parameters
    ----------
    resistivities : sequence of float
        In Ωm, from the top down.
    thicknesses : sequence of float
        In m, of all layers but the last.
    across : sequence of float, optional
        The layers' resistivities for currents across the strike, which make the earth two-dimensional.
    strike : float
        In degrees east of north.
    tipper : pair of float
        Tx and Ty, in geographic axes.
    tipper_period : float, optional
        In seconds. The tipper fades at longer periods; by default it is constant.

    Examples
    --------
    >>> from mtfast import synth
    >>> earth = synth.Earth((300.0, 20.0), (15e3,))
    >>> z = earth.transfer(0.01)[0, :2]
    >>> round(0.2 * 0.01 * abs(z[0, 1]) ** 2)  # a short period sees only the top layer
    300
    """

    resistivities: Sequence[float] = (100.0,)
    thicknesses: Sequence[float] = ()
    across: Sequence[float] | None = None
    strike: float = 0.0
    tipper: tuple[float, float] = (0.25, -0.15)
    tipper_period: float | None = None

    def __post_init__(self) -> None:
        for layers in (self.resistivities, self.across or self.resistivities):
            if len(layers) != len(self.thicknesses) + 1:
                raise MtfastError("an earth needs one resistivity more than it has thicknesses")
            if not all(0 < value < np.inf for value in (*layers, *self.thicknesses)):
                raise MtfastError("an earth's resistivities and thicknesses must be positive")

    def transfer(self, period: ArrayLike) -> NDArray[np.complex128]:
        """The true impedance and tipper, for exp(+iωt).

        Parameters
        ----------
        period : array_like
            n periods, in seconds.

        Returns
        -------
        ndarray, shape (n, 3, 2)
            The matrices that give ex, ey (mV/km) and hz (nT) from hx, hy (nT).
        """
        period = np.atleast_1d(np.asarray(period, dtype=np.float64))
        along = _layered_impedance(self.resistivities, self.thicknesses, period)
        across = _layered_impedance(self.across, self.thicknesses, period) if self.across else along
        cos, sin = np.cos(np.radians(self.strike)), np.sin(np.radians(self.strike))
        matrix = np.empty((3, 2, period.size), np.complex128)
        matrix[0, 0] = (across - along) * cos * sin
        matrix[0, 1] = along * cos**2 + across * sin**2
        matrix[1, 0] = -across * cos**2 - along * sin**2
        matrix[1, 1] = -matrix[0, 0]
        matrix[2] = np.array(self.tipper)[:, None]
        if self.tipper_period is not None:
            induction = np.sqrt(1j * self.tipper_period / period)
            matrix[2] *= induction / (1 + induction)
        return np.moveaxis(matrix, -1, 0)

    def scaled(self, factor: float) -> "Earth":
        """The same earth with every resistivity multiplied by `factor`.

        Examples
        --------
        >>> Earth((100.0,)).scaled(2).resistivities
        (200.0,)
        """
        return replace(
            self,
            resistivities=tuple(factor * value for value in self.resistivities),
            across=tuple(factor * value for value in self.across) if self.across else None,
        )


def _layered_impedance(
    resistivities: Sequence[float], thicknesses: Sequence[float], period: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """Wait's recursion from the half-space upward, in mV/km/nT."""
    root = np.sqrt(2 * np.pi * MU0 / period) * np.sqrt(1j)
    z = root * np.sqrt(resistivities[-1])
    for resistivity, thickness in zip(resistivities[-2::-1], thicknesses[::-1], strict=True):
        intrinsic = root * np.sqrt(resistivity)
        tanh = np.tanh(intrinsic * (thickness / resistivity))
        z = intrinsic * (z + intrinsic * tanh) / (intrinsic + z * tanh)
    return np.asarray(z / (1e3 * MU0), np.complex128)


EARTHS = MappingProxyType(
    {
        "halfspace": Earth(),
        "layered": Earth((300.0, 20.0, 500.0), (15e3, 25e3), tipper=(0.2, 0.1), tipper_period=1000.0),
        "rotated": Earth(
            (100.0, 10.0, 300.0), (12e3, 20e3), (150.0, 400.0, 60.0), 30.0, (-0.2, 0.346), 600.0
        ),
        "basin": Earth((5.0, 1000.0, 30.0), (2e3, 90e3), (8.0, 3000.0, 100.0), -55.0, (0.41, 0.287), 3000.0),
    }
)
