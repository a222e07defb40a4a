"""Seeded synthetic records with a known answer.

`generate` makes a `Record` over an `Earth`. `EARTHS` holds earths by name: halfspace, layered, and the
two-dimensional rotated and basin. `SCENES` names the kinds of noise and of natural signal.

Examples
--------
>>> from mtfast import synth
>>> record = synth.generate(days=2, earth="rotated", scene={"e_spikes": 1, "railway": 0.5}, seed=3)
>>> record.local.channels, record.remote.channels
(('ex', 'ey', 'hx', 'hy', 'hz'), ('hx', 'hy'))
>>> record.truth([10.0, 100.0, 1000.0]).z.shape
(3, 2, 2)
"""

from mtfast.synth.earth import EARTHS, Earth
from mtfast.synth.record import Record, generate
from mtfast.synth.scenes import SCENES

__all__ = ["EARTHS", "SCENES", "Earth", "Record", "generate"]
