"""What the user may set about the estimate."""

from dataclasses import dataclass

from mtfast.spectral.settings import Spans, check_fields, check_number, setting, spans_ns

METHODS = ("standard", "admittance", "crosspower", "remote")


@dataclass(frozen=True, kw_only=True)
class EstimateSettings:
    method: str | None = setting(None, "estimator (default: remote with a remote, else standard)", METHODS)
    robust: bool = setting(True, "weight windows by their residuals; off is plain least squares")
    high_breakdown: bool = setting(True, "start from the best-fitting quarter of the windows")
    bounded_influence: bool = setting(True, "cap the leverage of any one window")
    magnetic_weights: bool = setting(True, "weight windows by how well local and remote fields agree")
    local_reference: bool = setting(
        True, "let local B stand in during a remote's noisy spells, where that is safe"
    )
    slope: bool = setting(True, "allow for the change of the transfer function across a band")
    reference: str = setting("h", "the remote's field to refer to", ("h", "e"))
    errors: str = setting(
        "jackknife", "jackknife, or Gamble's scatter of interleaved blocks", ("jackknife", "blocks")
    )
    min_coherence: float = setting(0.0, "drop stretches where local B explains less of an output's power")
    exclude: Spans = setting((), "spans of time to leave out, each a start and an end")
    pool: bool = setting(True, "pool a period that occurs on two levels")

    def __post_init__(self) -> None:
        check_fields(self)
        check_number("min_coherence", self.min_coherence, 0, 1)
        spans_ns(self.exclude)
