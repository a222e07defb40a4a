"""The scenes by name. A strength multiplies a scene's amplitude, and the record's seed draws its details."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.synth import clocks, cultural, faults, natural, sensors
from mtfast.synth.source import Complex, Source
from mtfast.synth.stage import ELECTRIC, MAGNETIC, Stage

Scene = str | Iterable[str] | Mapping[str, float]

# What "all" stands for. It never grows, so that a seed keeps its record.
IN_ALL: dict[str, Callable[[Stage, float], None]] = {
    "b_noise": sensors.b_noise,
    "e_spikes": partial(sensors.spikes, ELECTRIC, 40),
    "b_spikes": partial(sensors.spikes, MAGNETIC, 20),
    "steps": sensors.steps,
    "noisy_remote": sensors.noisy_remote,
    "railway": cultural.railway,
    "dropouts": sensors.dropouts,
}
# Both tables are applied in their order: the dead band also weakens a storm, and rounding comes last.
_SIGNALS: dict[str, Callable[[Source, Complex, float], Complex]] = {
    "pulsations": natural.pulsations,
    "storm": natural.storm,
    "dead_band": natural.dead_band,
}
_NOISES: dict[str, Callable[[Stage, float], None]] = IN_ALL | {
    "dead_band": natural.dead_band_noise,
    "tides": natural.tides,
    "traction": cultural.traction,
    "traction_at_remote": cultural.traction_at_remote,
    "pipeline": cultural.pipeline,
    "loggers": cultural.loggers,
    "fence": cultural.fence,
    "both_noisy": sensors.both_noisy,
    "rain": sensors.rain,
    "e_clock_drift": partial(clocks.electric, clocks.drift),
    "e_clock_jump": partial(clocks.electric, clocks.jump),
    "remote_clock_drift": partial(clocks.remote, clocks.drift),
    "remote_clock_jump": partial(clocks.remote, clocks.jump),
    **faults.FAULTS,
    "rounded_b": sensors.rounded_b,
}
# "boulder" chooses the source's spectrum and the sensors' noise: see `Source`.
SCENES = tuple(dict.fromkeys(("clean", *IN_ALL, "all", "boulder", *_SIGNALS, *_NOISES)))


def strengths(scene: Scene) -> dict[str, float]:
    """The strength of each scene. One that is named overrides what "all" or "traction_at_remote" implies."""
    names = [scene] if isinstance(scene, str) else scene
    given = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names, 1.0)
    for name, strength in given.items():
        if name not in SCENES:
            raise MtfastError(f"unknown scene {name!r}: choose from {', '.join(SCENES)}")
        if not 0 <= strength < np.inf:
            raise MtfastError(f"the strength of scene {name} must be zero or more, not {strength}")
    implied = dict.fromkeys(IN_ALL, given.get("all", 0.0)) | {
        "traction": given.get("traction_at_remote", 0.0)
    }
    return dict.fromkeys(SCENES, 0.0) | implied | given


def shaped(source: Source, field: Complex, scenes: Mapping[str, float]) -> Complex:
    """The spectra of hx and hy, with the scenes that belong to the natural source."""
    for name, change in _SIGNALS.items():
        if scenes[name]:
            field = change(source, field, scenes[name])
    return field


def disturb(stage: Stage, scenes: Mapping[str, float]) -> None:
    for name, add in _NOISES.items():
        if scenes[name]:
            add(stage, scenes[name])
