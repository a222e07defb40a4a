"""Instruments that fail during the record. The seed draws each fault's time and size."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mtfast.synth.source import Real, Source
from mtfast.synth.stage import Stage

# A fault's effect on a station's samples during it. The float is the scene's strength.
_Effect = Callable[[Stage, dict[str, Real], slice, float], None]


def faulty_samples(source: Source, scene: str) -> slice:
    """When a scene's fault holds."""
    rng, count = source.rng(f"{scene} time"), source.n_samples
    first = round(count * (rng.uniform(0.15, 0.3) if scene == "long_dead_ex" else rng.uniform(0.4, 0.6)))
    if scene == "exchanged_awhile":
        return slice(first, first + round(count * rng.uniform(0.12, 0.18)))
    return slice(0, first) if scene == "late_ex" else slice(first, count)


def _dead(name: str, stage: Stage, station: dict[str, Real], when: slice, _: float) -> None:
    size = stage.source.rng(f"dead {name} size").uniform(0.01, 0.04)
    station[name][when] = size * stage.like_signal(name, f"dead {name}", np.ones(1, bool))[when]


def _railed(stage: Stage, station: dict[str, Real], when: slice, _: float) -> None:
    rng, samples = stage.source.rng("railed"), station["ex"]
    limit = rng.choice((-1, 1)) * rng.uniform(5, 20) * np.nanmax(abs(samples), initial=0)
    samples[when] = limit * (1 - rng.integers(0, 2, samples[when].size) / 2**23)  # of a 24-bit converter


def _gain(name: str, stage: Stage, station: dict[str, Real], when: slice, strength: float) -> None:
    rng = stage.source.rng(f"gain {name}")
    if name in station:
        station[name][when] *= rng.uniform(1.2, 1.35) ** (strength * rng.choice((-1, 1)))


def _reversed(stage: Stage, station: dict[str, Real], when: slice, _: float) -> None:
    station["ex"][when] *= -1


def _exchanged(stage: Stage, station: dict[str, Real], when: slice, _: float) -> None:
    station["ex"][when], station["ey"][when] = station["ey"][when].copy(), station["ex"][when].copy()


def _turned(stage: Stage, station: dict[str, Real], when: slice, strength: float) -> None:
    """Clockwise by a positive angle, so that hx then points east of north."""
    rng = stage.source.rng("turned")
    angle = np.radians(strength * rng.uniform(10, 20) * rng.choice((-1, 1)))
    if "hx" in station and "hy" in station:
        field = (station["hx"][when] + 1j * station["hy"][when]) * np.exp(-1j * angle)
        station["hx"][when], station["hy"][when] = field.real, field.imag


_AT_REMOTE: dict[str, _Effect] = {"remote_gain": partial(_gain, "hx"), "turned_remote": _turned}
_EFFECTS: dict[str, _Effect] = {
    "dead_ex": partial(_dead, "ex"),
    "long_dead_ex": partial(_dead, "ex"),
    "late_ex": partial(_dead, "ex"),
    "dead_hz": partial(_dead, "hz"),
    "dead_hy": partial(_dead, "hy"),
    "railed_ex": _railed,
    "ex_gain": partial(_gain, "ex"),
    "hx_gain": partial(_gain, "hx"),
    "reversed_ex": _reversed,
    "exchanged_dipoles": _exchanged,
    "exchanged_awhile": _exchanged,
    "turned_b": _turned,
    **_AT_REMOTE,
}


def _fail(scene: str, stage: Stage, strength: float) -> None:
    if scene in _AT_REMOTE:
        stage.need_remote(scene)
    station = stage.remotes[0] if scene in _AT_REMOTE else stage.local
    _EFFECTS[scene](stage, station, faulty_samples(stage.source, scene), strength)


FAULTS: dict[str, Callable[[Stage, float], None]] = {scene: partial(_fail, scene) for scene in _EFFECTS}
