"""The normal equations of the regression in `spectral.steps`, which predicts the signal under a step."""

import numpy as np

from mtfast.kernels.jit import vector_kernel
from mtfast.kernels.layout import Doubles, Integers, Singles

REACH = 256  # samples on each side of a step that are fitted: over ten equations for each of at most 38 terms
LAGS = 32  # samples on each side that predict a difference: the earth's response to an impulse has mostly faded by then


@vector_kernel
def step_equations(
    series: Singles,
    channels: Integers,
    start: int,
    stop: int,
    basis: Doubles,
    design: Doubles,
    normal: Doubles,
) -> None:
    """Regress the sum of channels[0] over a span like [start, stop) on what surrounds it in all `channels`.

    `basis` [function, lag] weighs the LAGS samples on either side. design[term, place] holds the terms for each
    place of the span, the step's own in the middle; the last term is the sum itself. `normal` gets their products
    over the places that do not touch the step. Both start as zeros.
    """
    places, width, functions, first = design.shape[1], stop - start, basis.shape[0], start - REACH
    term = 0
    for index in range(channels.size):
        row = series[channels[index]]
        for side in range(2):
            for function in range(functions):
                out = design[term + function + (functions * side if index else 0)]  # its own sides act alike
                for lag in range(LAGS):
                    weight, near = basis[function, lag], row[first + (width + lag if side else -1 - lag) :]
                    if weight:
                        for place in range(places):
                            out[place] += weight * near[place]
        term += 2 * functions + 1 if index else functions
        out = design[term - 1 if index else -1]
        for lag in range(width):
            near = row[first + lag :]
            for place in range(places):
                out[place] += near[place]
    for i in range(design.shape[0]):
        for j in range(i + 1):
            one, other, summed = design[i], design[j], np.float64(0)
            for place in range(places):
                summed += one[place] * other[place]
            for place in range(REACH - 2 - width, REACH + 3 + width):
                summed -= one[place] * other[place]
            normal[i, j] = normal[j, i] = summed
