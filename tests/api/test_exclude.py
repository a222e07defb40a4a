"""`exclude` has one meaning everywhere: no window that touches a span is used."""

import warnings
from functools import cache

import numpy as np
import pytest
from engine_cases import copies, distance, record, station

import mtfast

# One span is short enough to be bridged, were it a gap.
SPANS = [("2024-01-01T02:00", "2024-01-01T04:00"), ("2024-01-01T06:00:00", "2024-01-01T06:00:03")]
ELSEWHERE = ("2023-01-01", "2023-01-02")
IDLE = "exclude matches nothing at 2023-01-01T00:00:00/2023-01-02T00:00:00: "


@cache
def pair():
    local, remote = copies(record(n_samples=2**15))
    return station(local), station(remote, "R")


def three_ways(function, of_stations=None, **settings):
    """From stations, from spectra made with `exclude`, and from whole spectra."""
    direct = (of_stations or function)(*pair(), exclude=SPANS, **settings)
    with (
        mtfast.spectra(pair(), exclude=SPANS, **settings) as cut,
        mtfast.spectra(pair(), **settings) as whole,
    ):
        return direct, function(cut, "LOC", "R"), function(whole, "LOC", "R", exclude=SPANS)


def canonical(first, *rest, **settings):
    return mtfast.canonical_coherences(
        first if isinstance(first, mtfast.Spectra) else [first, *rest], **settings
    )


@pytest.mark.parametrize("scheme", ["default", "schmucker"])
def test_process_spectra_and_estimate_use_the_same_windows(scheme):
    first, *others = three_ways(mtfast.estimate, mtfast.process, scheme=scheme)
    for other in others:
        for channel, quality in first.quality.items():
            np.testing.assert_array_equal(other.quality[channel].missing, quality.missing)
        assert distance(first, other, 300) < 0.01
        assert other.provenance["settings"] == first.provenance["settings"]


@pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")
@pytest.mark.parametrize(
    ("function", "windows"),
    [
        (mtfast.noise_analysis, lambda noise: noise.freedom),
        (canonical, lambda shared: shared.freedom),
        (mtfast.rank_remotes, lambda ranking: ranking[0].result.quality["ex"].missing),
        (mtfast.compare_estimators, lambda comparison: comparison.results["standard"].quality["ex"].missing),
        (mtfast.check, lambda report: (report.result.quality["ex"].missing, report.noise.freedom)),
    ],
)
def test_so_do_the_diagnostics(function, windows):
    first, *others = map(windows, three_ways(function))
    np.testing.assert_array_equal(others, [first, first])
    assert not np.array_equal(windows(function(*pair())), first)


RECORDED = {
    mtfast.noise_analysis: lambda noise: noise.warnings,
    canonical: lambda shared: shared.warnings,
    mtfast.rank_remotes: lambda ranking: ranking[0].result.warnings,
    mtfast.compare_estimators: lambda comparison: comparison.results["remote"].warnings,
    mtfast.band_discrepancy: lambda discrepancy: discrepancy.warnings,
    mtfast.check: lambda report: [text for _, text in report.findings],
    mtfast.estimate: lambda tf: tf.warnings,
}


def idle(texts):
    return [str(text) for text in texts if "exclude" in str(text)]


def warned(function, *arguments, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **settings)
    return result, idle(warning.message for warning in caught)


@pytest.mark.parametrize("function", RECORDED, ids=lambda function: function.__name__)
def test_a_span_that_matches_nothing_is_warned_of_and_recorded(function):
    exclude = [SPANS[0], ELSEWHERE]
    with mtfast.spectra(pair(), scheme="schmucker") as spectra:
        for result, raised in (
            warned(mtfast.process if function is mtfast.estimate else function, *pair(), exclude=exclude),
            warned(function, spectra, "LOC", "R", exclude=exclude),
        ):
            assert len(raised) == 1 and raised[0].startswith(IDLE)
            assert idle(RECORDED[function](result)) == raised
        assert warned(mtfast.estimate, spectra, "LOC", "R")[1] == []  # the spectra are as they were


def test_spectra_warn_at_once_and_every_estimate_records_it():
    late = station(next(copies(record(n_samples=2**15))), "LATE", first=20_000)
    spectra, raised = warned(mtfast.spectra, [*pair(), late], exclude=[SPANS[0], ELSEWHERE])
    with spectra:
        assert len(raised) == 1 and raised[0].startswith(IDLE)
        assert idle(warned(mtfast.estimate, spectra, "LATE")[0].warnings) == raised


def test_a_span_between_two_runs_or_at_the_remote_only_matches_nothing():
    local, _ = copies(record(n_samples=2**15))
    broken = mtfast.Station.concat([station(local, stop=7200), station(local, first=14400)])
    assert len(warned(mtfast.process, broken, pair()[1], exclude=SPANS[:1])[1]) == 1


@pytest.mark.parametrize("more", [[], [ELSEWHERE]])
def test_a_time_lapse_holds_the_spans_against_its_whole_record(more):
    lapse, raised = warned(mtfast.time_lapse, record().local, every="day", exclude=[SPANS[0], *more])
    assert [text.startswith(IDLE) for text in raised] == [True] * len(more)
    assert idle(lapse.warnings) == raised
    missing = [tf.quality["ex"].missing[0] for tf in lapse.slices[:2]]
    assert missing[0] > 100 and missing[1] == 0
