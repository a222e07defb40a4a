"""The robust estimator in plain NumPy: the specification of `mtfast.estimation` and its kernels.

Read `essentials.py`. It is the whole method in a page, and the engine agrees with it within a part of the error bar.

The other files add each safeguard and refinement, and so agree with the engine to a two-hundredth of the error bar:

    stages.py        the stages, and the jackknife
    regression.py    the weights, their iteration, and its start
    remotes.py       R and the trust, from one remote or several
    slope.py         the change of Z across a band

Both take the Fourier coefficients of each band, as [channel, harmonic, window], fit every window in float64, and
give Z and the tipper with their variances. They leave out the sample and the Newton step, which are there for speed;
gaps, failed fits and bands with too few coefficients for weights; the test for a remote that shares the noise; the
flags; and other settings. A named constant has the same name in the source, where its reason is.
"""
