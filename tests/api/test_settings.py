"""Every setting is typed, documented and taken wherever the documentation says."""

import inspect
import re
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np
import pytest
from engine_cases import record

import mtfast
from mtfast.model import settings

ROOT = Path(__file__).resolve().parents[2]
SPECTRAL, ESTIMATE = fields(settings.SpectralSettings), fields(settings.EstimateSettings)
DIAGNOSTICS = [mtfast.check, mtfast.rank_remotes, mtfast.compare_estimators, mtfast.band_discrepancy]


def typed_keywords(function):
    parameters = dict(inspect.signature(function).parameters)
    (typed,) = get_args(parameters.pop("settings").annotation)
    named = {name: one.annotation for name, one in parameters.items() if one.kind is one.KEYWORD_ONLY}
    return named | typed.__annotations__


def choices_in(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(choice for part in get_args(annotation) for choice in choices_in(part))


@pytest.mark.parametrize(
    ("function", "declared", "more"),
    [
        (mtfast.process, SPECTRAL + ESTIMATE, "start end"),
        (mtfast.spectra, SPECTRAL, ""),
        (mtfast.estimate, ESTIMATE, "start end"),
        (mtfast.check, SPECTRAL + ESTIMATE, "local remote"),
        (mtfast.rank_remotes, SPECTRAL + ESTIMATE, "local candidates"),
        (mtfast.compare_estimators, SPECTRAL + ESTIMATE, "local remote"),
        (mtfast.band_discrepancy, SPECTRAL + ESTIMATE, "local remote"),
        (mtfast.noise_analysis, SPECTRAL, "local remote slope"),
        (mtfast.canonical_coherences, SPECTRAL, "confidence slope"),
    ],
)
def test_the_typed_keywords_are_the_settings(function, declared, more):
    typed = typed_keywords(function)
    assert set(typed) == {"workers", "progress", *more.split(), *(field.name for field in declared)}
    for field in declared:
        assert choices_in(typed[field.name]) == field.metadata["choices"]
        assert field.metadata["choices"] or field.name == "exclude" or typed[field.name] == field.type


def test_the_help_of_process_gives_every_setting_with_its_default_and_choices():
    entries = re.findall(r"(?m)^([\w, ]+) : (.*), default (.*)$", inspect.getdoc(mtfast.process))
    found = {name: (kind, default) for names, kind, default in entries for name in names.split(", ")}
    assert set(found) == set(typed_keywords(mtfast.process))
    for field in SPECTRAL + ESTIMATE:
        kind, default = found[field.name]
        assert default == repr(field.default).replace("'", '"')
        assert tuple(re.findall(r'"(\w+)"', kind)) == field.metadata["choices"]


def test_mypy_rejects_a_misspelling_and_nothing_else(tmp_path):
    pytest.importorskip("mypy")
    sound = [
        "import mtfast",
        "def use(a: mtfast.Station, made: mtfast.Spectra, method: str) -> None:",
        "    mtfast.process(a, method=method, taper='hann', exclude=[('2024-01-01', '2024-01-02')])",
        "    mtfast.check(a, a, method='remote', reference='e', progress=print, saturation={'ex': 5})",
    ]
    wrong = [
        "    mtfast.process(a, max_periode=10)",
        "    mtfast.process(a, taper='han')",
        "    mtfast.spectra(a, slope=False)",
        "    mtfast.estimate(made, window=128)",
        "    mtfast.check(a, robost=False)",
        "    mtfast.noise_analysis(a, a, errors='blocks')",
    ]
    (script := tmp_path / "script.py").write_text("\n".join(sound + wrong))
    # From the root, so that the cache of the project's own type check makes this quick.
    command = [sys.executable, "-m", "mypy", str(script)]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    lines = [int(line) for line in re.findall(r"script\.py:(\d+): error", output)]
    assert lines == [len(sound) + 1 + k for k in range(len(wrong))], output


def test_the_provenance_gives_settings_as_they_were_passed():
    local, spans = (
        record(n_samples=2**13).local,
        [("2024-01-01T02:00+01:00", np.datetime64("2024-01-01T01:30"))],
    )
    for saturation in (1e6, {"hz": 1e6}):
        given = mtfast.process(local, saturation=saturation, exclude=spans).provenance["settings"]
        assert given["saturation"] == saturation
        assert given["exclude"] == [["2024-01-01T01:00:00", "2024-01-01T01:30:00"]]


def with_electric_remote():
    source = record("b_noise", 2**14, remote_channels=("hx", "hy", "ex", "ey"))
    return source.local, source.remote


@pytest.mark.parametrize(
    "given", [{"method": "standard"}, {"method": "admittance"}, {"reference": "e"}], ids=str
)
def test_check_gives_the_result_that_process_gives(given):
    report, expected = (f(*with_electric_remote(), **given) for f in (mtfast.check, mtfast.process))
    np.testing.assert_array_equal(report.result.z, expected.z)
    assert report.ranking[0].usable and report.ranking[0].result.provenance["settings"]["reference"] == "h"


def test_check_refers_to_the_best_remote_that_has_an_electric_field():
    local, remote = with_electric_remote()
    magnetic = {name: remote.samples(name) for name in ("hx", "hy")}
    first = mtfast.Station.from_arrays(magnetic, 1, remote.start, name="OBS")
    shorter = {name: remote.samples(name)[:12000] for name in remote.channels}
    second = mtfast.Station.from_arrays(shorter, 1, remote.start, name="RM1")
    report = mtfast.check(local, [first, second], reference="e")
    assert report.ranking[0].name == "OBS" and report.result.provenance["remotes"] == ["RM1"]
    with pytest.raises(mtfast.MtfastError, match="OBS has no ex or ey"):
        mtfast.check(local, first, reference="e")


def test_the_comparisons_refer_to_the_electric_field_if_asked():
    stations = with_electric_remote()
    compared = mtfast.compare_estimators(*stations, reference="e").results["remote"]
    np.testing.assert_array_equal(compared.z, mtfast.process(*stations, method="remote", reference="e").z)
    assert mtfast.band_discrepancy(*stations, reference="e").mean != mtfast.band_discrepancy(*stations).mean


@pytest.mark.parametrize("function", DIAGNOSTICS)
def test_the_remote_method_is_taken_and_needs_a_remote(function):
    local, remote = with_electric_remote()
    named = function(local, remote, method="remote", reference="h")
    assert str(named) == str(function(local, remote, local_reference=False))
    with pytest.raises(mtfast.MtfastError, match=r"needs (a remote|at least one) station"):
        function(local, method="remote")


@pytest.mark.parametrize("given", [{"method": "standard"}, {"reference": "e"}], ids=str)
def test_a_ranking_says_why_it_has_no_other_method(given):
    with pytest.raises(mtfast.MtfastError, match="it ranks by remote B"):
        mtfast.rank_remotes(*with_electric_remote(), **given)


@pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")
@pytest.mark.parametrize(
    "function", [*DIAGNOSTICS, mtfast.noise_analysis, mtfast.canonical_coherences, mtfast.estimate]
)
def test_progress_rises_to_one(function):
    stations, done = with_electric_remote(), []
    with mtfast.spectra(stations, scheme="schmucker") as spectra:
        if function is mtfast.canonical_coherences:
            function(stations, progress=done.append)
        else:
            function(
                *((spectra, *stations) if function is mtfast.estimate else stations), progress=done.append
            )
    assert done == sorted(done) and 0 < done[0] < done[-1] == 1


def test_progress_may_be_switched_off_by_false():
    local = record(n_samples=2**15).local
    assert (mtfast.process(local, progress=False).z == mtfast.process(local).z).all()


def test_a_fault_in_hz_does_not_count_against_the_impedance():
    source = record(n_samples=2**15)
    local, near = (
        source.local,
        replace(source.remote, site=replace(source.remote.site, latitude=0, longitude=1)),
    )
    channels = {name: local.samples(name) for name in local.channels}
    noise = 1e3 * np.random.default_rng(0).standard_normal(2**15)
    sound, faulty = (
        mtfast.check(mtfast.Station.from_arrays(one, 1, local.start, latitude=0, longitude=0), near)
        for one in (channels, channels | {"hz": noise})
    )
    assert all(flags for flags in faulty.result.flags)
    assert faulty.findings[0] == sound.findings[0] and "the impedance" in sound.findings[0].text
    assert faulty.ranking[0].reasons == sound.ranking[0].reasons  # the safe distance rests on Z
