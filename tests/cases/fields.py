"""A noise-free field over a 100 Ωm half-space, which can be sampled at any rate through any instrument."""

import numpy as np

import mtfast

START = np.datetime64("2024-03-01T00:00:00", "ns")
TIPPER = np.array([0.25, -0.15])
CHANNELS = ("ex", "ey", "hx", "hy", "hz")


def impedance(hertz):
    """Zxy in mV/km/nT, from ρ = 0.2 T |Z|² and a phase of 45°."""
    return np.sqrt(500j * np.asarray(hertz))


def after(seconds):
    return START + np.timedelta64(round(seconds * 1e9), "ns")


class Field:
    """Periodic over `seconds`, and with nothing above `highest` Hz, so that sampling and filtering are exact."""

    def __init__(self, seconds=2**18, highest=0.4, seed=1):
        self.seconds = seconds
        self.hertz = np.arange(1, int(highest * seconds)) / seconds
        real, imaginary = np.random.default_rng(seed).standard_normal((2, 2, self.hertz.size))
        hx, hy = (real + 1j * imaginary) * 0.02 / np.sqrt(seconds) / (self.hertz + 1e-4)
        z = impedance(self.hertz)
        self.spectra = {"ex": z * hy, "ey": -z * hx, "hx": hx, "hy": hy, "hz": TIPPER @ [hx, hy]}

    def samples(self, channel, rate=1.0, offset=0.0, response=None):
        """Sample k is the field, seen through `response`, at `offset` + k / `rate` seconds."""
        count = round(self.seconds * rate)
        spectrum = self.spectra[channel] * np.exp(2j * np.pi * self.hertz * offset)
        if response is not None:
            spectrum = spectrum * response(self.hertz)
        return np.fft.irfft(np.append(0, spectrum * (self.hertz < 0.4 * rate)), count) * count

    def arrays(self, channels=CHANNELS, **sampling):
        return {channel: self.samples(channel, **sampling) for channel in channels}

    def station(self, channels=CHANNELS, rate=1.0, offset=0.0, **hints):
        arrays = self.arrays(channels, rate=rate, offset=offset)
        return mtfast.Station.from_arrays(arrays, rate, after(offset), **hints)


def z_error(tf):
    """‖Z − truth‖ / ‖truth‖ per period."""
    truth = impedance(1 / tf.period)[:, None, None] * np.array([[0, 1], [-1, 0]])
    return np.linalg.norm(tf.z - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))


def between(tf, shortest, longest):
    chosen = (tf.period >= shortest) & (tf.period <= longest)
    assert chosen.sum() >= int(6 * np.log10(longest / shortest)), tf.period
    return chosen


def assert_true(tf, shortest=6, longest=300):
    """Z within 0.5 %, which is 0.3° of phase, and the tipper within 0.002."""
    chosen = between(tf, shortest, longest)
    assert z_error(tf)[chosen].max() < 0.005
    if tf.tipper is not None:
        assert abs(tf.tipper[chosen] - TIPPER).max() < 0.002
