"""A local station and its remotes, recorded over a known earth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mtfast.base.errors import MtfastError
from mtfast.base.times import NS, Time, to_ns
from mtfast.model.station import CHANNELS, Station
from mtfast.model.transfer_function import TransferFunction
from mtfast.synth.earth import EARTHS, Earth
from mtfast.synth.scenes import Scene, disturb, shaped, strengths
from mtfast.synth.source import DAY, Complex, Real, Source
from mtfast.synth.stage import Stage

_CHANGE_SAMPLES = 1000  # a change of resistivity is spread over these, so that it leaves no step in E


@dataclass(frozen=True, eq=False)
class Record:
    """Synthetic stations with their true answer. `generate` makes it.

    Attributes
    ----------
    local : Station
        With all five channels, in mV/km and nT.
    remotes : tuple of Station
    arrays : dict
        `arrays[station name][channel]` holds the float64 samples that the stations wrap.
    earth : Earth
    change : (time, factor) or None
        As given to `generate`.

    Examples
    --------
    >>> from mtfast import synth
    >>> record = synth.generate(n_samples=1000, earth="halfspace")
    >>> record.arrays["LOC"]["ex"].shape
    (1000,)
    >>> record.truth([10, 100]).phase[:, 0, 1].round()
    array([45., 45.])
    """

    local: Station
    remotes: tuple[Station, ...]
    arrays: dict[str, dict[str, Real]]
    earth: Earth
    change: tuple[Time, float] | None

    @property
    def remote(self) -> Station:
        """The first remote."""
        if not self.remotes:
            raise MtfastError("this record was generated with no remote")
        return self.remotes[0]

    def truth(self, period: ArrayLike, time: Time | None = None) -> TransferFunction:
        """The true impedance and tipper under the local station.

        Parameters
        ----------
        period : array_like
            Ascending, in seconds.
        time : str, datetime or datetime64, optional
            Gives the earth as it is then; by default, as it is before any change.

        Returns
        -------
        TransferFunction
            In geographic axes, with errors of zero.
        """
        earth = self.earth
        if self.change and time is not None and to_ns(time) >= to_ns(self.change[0]):
            earth = earth.scaled(self.change[1])
        period = np.atleast_1d(np.asarray(period, dtype=np.float64))
        matrix = earth.transfer(period)
        return TransferFunction(
            site=self.local.site,
            period=period,
            rotation=np.zeros(period.size),
            z=matrix[:, :2],
            z_cov=np.zeros((period.size, 4, 4), np.complex128),
            tipper=matrix[:, 2],
            tipper_cov=np.zeros((period.size, 2, 2), np.complex128),
        )


def generate(
    days: float = 1.0,
    *,
    n_samples: int | None = None,
    sample_rate: float = 1.0,
    start: Time = "2024-01-01",
    earth: Earth | str = "layered",
    scene: Scene = "clean",
    noise: float = 1.0,
    impulses: float = 0.0,
    remotes: int = 1,
    remote_channels: Sequence[str] = ("hx", "hy"),
    change: tuple[Time, float] | None = None,
    seed: int = 0,
) -> Record:
    """Make a local station and its remotes over a known earth. They are named LOC, RM1, RM2 and so on.

    Memory peaks near 350 bytes a sample, which is 1 GB for a year at 0.1 Hz. Make a denser year month by
    month, with one `change` and a seed for each.

    Parameters
    ----------
    days : float
        The length of the record.
    n_samples : int, optional
        The length in samples, in place of `days`.
    sample_rate : float
        In Hz.
    start : str, datetime or datetime64
        UTC, unless it carries a zone.
    earth : Earth or str
        Or a name in `EARTHS`. The remotes stand on the same earth, under the same source.
    scene : str, list or mapping
        A name in `SCENES`, several names, or a mapping of names to strengths (1 is the usual one).
        "all" is b_noise, e_spikes, b_spikes, steps, noisy_remote, railway and dropouts.
    noise : float
        The strength of the steady sensor noise in every channel; 0 gives a noise-free record.
    impulses : float
        Natural sudden impulses per day, seen by all stations.
    remotes : int
        How many remote stations.
    remote_channels : sequence of str
        Those that each remote records.
    change : (time, factor), optional
        Multiplies every resistivity under the local station from that time on.
    seed : int
        The same seed gives the same natural signal in every scene that only adds noise. It also draws each
        scene's sizes and schedule.

    Returns
    -------
    Record

    Examples
    --------
    >>> from mtfast import synth
    >>> record = synth.generate(days=0.1, scene={"railway": 0.5}, remotes=2)
    >>> [station.name for station in (record.local, *record.remotes)]
    ['LOC', 'RM1', 'RM2']
    """
    if isinstance(earth, str):
        if earth not in EARTHS:
            raise MtfastError(f"unknown earth {earth!r}: choose from {', '.join(EARTHS)}")
        earth = EARTHS[earth]
    amounts = {"days": days, "noise": noise, "impulses": impulses, "remotes": remotes, "seed": seed}
    for name, amount in (amounts | {"sample_rate": sample_rate}).items():
        if not 0 <= amount < np.inf:
            raise MtfastError(f"{name} must be zero or more, not {amount}")
    if n_samples is None:
        n_samples = round(days * DAY * sample_rate)
    if n_samples < 2 or sample_rate == 0:
        raise MtfastError(f"a record needs at least 2 samples, not {n_samples} at {sample_rate:g} Hz")
    if not remote_channels or not set(remote_channels) <= set(CHANNELS):
        raise MtfastError(f"remote_channels must be among {', '.join(CHANNELS)}, not {remote_channels!r}")
    scenes, start_ns = strengths(scene), to_ns(start)

    source = Source(int(n_samples), sample_rate, seed, scenes["boulder"])
    field = shaped(source, source.field(impulses), scenes)
    signal, gains = _natural_signal(source, field, earth)
    local = {name: samples.copy() for name, samples in signal.items()}
    if change:
        after, _ = _natural_signal(source, field, earth.scaled(change[1]))
        first = (to_ns(change[0]) - start_ns) / NS * sample_rate
        share = np.clip((np.arange(n_samples) - first) / _CHANGE_SAMPLES, 0, 1)
        for name in ("ex", "ey"):
            local[name] += share * (after[name] - signal[name])
    others = {f"RM{k + 1}": {name: signal[name].copy() for name in remote_channels} for k in range(remotes)}
    arrays = {"LOC": local} | others
    if noise:
        for station, channels in arrays.items():
            for name, samples in channels.items():
                samples += noise * source.sensor_noise(gains[name], f"sensor {station} {name}")
    increments = {name: float(np.sqrt(np.mean(np.diff(samples) ** 2))) for name, samples in signal.items()}
    disturb(Stage(source, start_ns / NS, earth, local, list(others.values()), gains, increments), scenes)

    stations = [
        Station.from_arrays(
            channels,
            sample_rate,
            start,
            name=name,
            latitude=45.0,
            longitude=(10.0 + 5 * k) % 180,
            elevation=0.0,
        )
        for k, (name, channels) in enumerate(arrays.items())
    ]
    return Record(stations[0], tuple(stations[1:]), arrays, earth, change)


def _natural_signal(source: Source, field: Complex, earth: Earth) -> tuple[dict[str, Real], dict[str, Real]]:
    """Each channel's noise-free samples, and its mean spectrum over that of hx."""
    ex, ey, hz = np.moveaxis(earth.transfer(1 / source.frequency), 0, -1)
    hx, hy = np.eye(2)[:, :, None]
    rows = {"ex": ex, "ey": ey, "hx": hx, "hy": hy, "hz": hz}
    signal = {name: source.samples(row[0] * field[0] + row[1] * field[1]) for name, row in rows.items()}
    return signal, {name: np.hypot(abs(row[0]), abs(row[1])) for name, row in rows.items()}
