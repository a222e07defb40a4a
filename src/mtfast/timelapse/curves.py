"""What a time-lapse tests: each element's departure from its median, per period and per decade."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mtfast.model.tensor import MISSING, Real
from mtfast.timelapse.result import TimeLapse, comparable


@dataclass(frozen=True)
class Series:
    """One element over [slice, period], as a complex departure from its median; NaN where it is flagged."""

    element: str
    departure: NDArray[np.complex128]
    variance: Real


_ELEMENTS: dict[str, dict[str, tuple[int, ...]]] = {
    "z": {"Zxy": (0, 1), "Zyx": (1, 0)},
    "tipper": {"Tx": (0,), "Ty": (1,)},
    "interstation": {f"K{'xy'[i]}{'xy'[j]}": (i, j) for i in (0, 1) for j in (0, 1)},
}


def tested_series(lapse: TimeLapse) -> list[Series]:
    """ln Zxy, ln Zyx and the tipper; where there is no Z, the inter-station tensor too."""
    held = [part for part in _ELEMENTS if any(getattr(tf, part, None) is not None for tf in lapse.slices)]
    series = []
    for part in (part for part in held if part != "interstation" or "z" not in held):
        values, errors = lapse.stack(part), lapse.stack(f"{part}_err")
        for element, index in _ELEMENTS[part].items():
            value, error = (array.transpose(*range(2, array.ndim), 0, 1)[index] for array in (values, errors))
            good = np.isfinite(value) & np.isfinite(error) & (error > 0)
            for k, tf in enumerate(lapse.slices):
                if tf and getattr(tf, part) is not None:
                    good[k, lapse.period.searchsorted(tf.period)] &= getattr(comparable(tf), part)[:, *index]
            known = np.where(good | ~good.any(axis=0), np.nan_to_num(value), MISSING)  # no column is all NaN
            middle = np.nanmedian(known.real, axis=0) + 1j * np.nanmedian(known.imag, axis=0)
            with np.errstate(all="ignore"):
                # The error is scaled by the median, since scaling by each value would favour the large ones.
                departure, error = (
                    (np.log(value / middle), error / abs(middle)) if part == "z" else (value - middle, error)
                )
            good &= np.isfinite(departure)
            if good.any():
                series.append(
                    Series(element, np.where(good, departure, MISSING), np.where(good, error**2, np.nan))
                )
    return series


@dataclass(frozen=True)
class Curve:
    """A series averaged over some periods: one value per slice, NaN where it has none."""

    element: str
    shortest: float
    longest: float
    value: NDArray[np.complex128]
    variance: Real


def decade_curves(lapse: TimeLapse) -> list[Curve]:
    """Each period has one weight in all slices, so that all of them measure the same thing."""
    curves = []
    decades = np.floor(np.log10(lapse.period))
    for series in tested_series(lapse):
        present = np.isfinite(series.variance)
        for decade in np.unique(decades[present.any(axis=0)]):
            own = (decades == decade) & present.any(axis=0)
            weights = present[:, own] / np.nanmedian(series.variance[:, own], axis=0)
            with np.errstate(invalid="ignore"):
                weights /= weights.sum(axis=1, keepdims=True)
            value = (weights * np.nan_to_num(series.departure[:, own])).sum(axis=1)
            variance = (weights**2 * np.nan_to_num(series.variance[:, own])).sum(axis=1)
            period = lapse.period[own]
            curves.append(Curve(series.element, float(period[0]), float(period[-1]), value, variance))
    return curves
