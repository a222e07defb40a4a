"""What is worked out from a sweep's sums between one sweep and the next."""

from mtfast.kernels.fit import VARIANCE
from mtfast.kernels.jit import lane_kernel
from mtfast.kernels.layout import Complexes, Doubles
from mtfast.kernels.solve import power, solve_row
from mtfast.kernels.sweep import OUTPUT_POWER, PLAIN, STIFFNESS

# A step is good to this part of its own correction. Measured: a twentieth in Gaussian noise, an eighth in heavy noise.
_SLACK = 1 / 8


@lane_kernel
def newton_step(sums: Complexes, tallies: Doubles, sampled: float, models: Doubles) -> bool:
    """Move each model to where its weights would lead, and shift the sums so that they solve to there.

    Returns whether what may be left is under a third of the error, or a part in 10⁴.
    """
    settled = True
    for output in range(sums.shape[0]):
        a00 = a01 = a10 = a11 = b0 = b1 = 0j
        for block in sums[output]:
            a00, a01, a10, a11 = a00 + block[0], a01 + block[1], a10 + block[2], a11 + block[3]
            b0, b1 = b0 + block[4], b1 + block[5]
        z0, z1 = solve_row(b0, b1, a00, a01, a10, a11)
        if z0.real != z0.real:
            continue
        model, further = models[output], 1 / tallies[output, STIFFNESS] - 1
        d0, d1 = further * (z0 - complex(model[0], model[1])), further * (z1 - complex(model[2], model[3]))
        model[0], model[1], model[2], model[3] = (
            (z0 + d0).real,
            (z0 + d0).imag,
            (z1 + d1).real,
            (z1 + d1).imag,
        )
        for block in sums[output]:
            block[4] += d0 * block[0] + d1 * block[2]
            block[5] += d0 * block[1] + d1 * block[3]
        allowed = 0.1 * model[VARIANCE] * sampled + 1e-8 * (power(z0) + power(z1))
        settled = settled and _SLACK**2 * (power(d0) + power(d1)) <= allowed
    return settled


@lane_kernel
def explain(sums: Complexes, out: Doubles) -> None:
    """out[i] = S_yX S_XX⁻¹ S_Xy / S_yy of sums[i], or NaN."""
    for i in range(out.size):
        own = sums[i]
        b0, b1 = own[PLAIN + 4], own[PLAIN + 5]
        z0, z1 = solve_row(b0, b1, own[PLAIN], own[PLAIN + 1], own[PLAIN + 2], own[PLAIN + 3])
        share = (z0 * b0.conjugate() + z1 * b1.conjugate()).real / own[OUTPUT_POWER].real
        out[i] = 0.0 if share < 0 else 1.0 if share > 1 else share
