"""What keeps a long record's memory flat changes no result. Here the sizes from which it acts are made small."""

import errno
import gc
import mmap
import os
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from engine_cases import START, copies, distance, quietly, record, station

import mtfast
from mtfast.estimation import activity
from mtfast.spectral import buffers, store
from mtfast.spectral.buffers import Budget, Buffer, Shelf, in_turn
from mtfast.spectral.lags import _Positions


def with_a_gap(**settings):
    local, _ = copies(record("b_noise"))
    local["ex"][40_000:55_000] = np.nan
    parts = station(local, stop=100_000), station(local, first=130_001)
    return mtfast.Station.concat(parts), None, settings


def with_a_remote_in_two_states():
    local, remote = copies(record())
    remote["hx"][180_000:] *= 1.3
    return station(local), station(remote, "RM1"), {}


def whole(source, remotes=False, **settings):
    return source.local, source.remotes if remotes else None, settings


JOBS = {
    "contrast": lambda: with_a_gap(method="contrast"),
    "admittance": lambda: with_a_gap(method="admittance"),
    "bursts": lambda: whole(record(("boulder", "dead_band")), max_period=100),
    "exclusions": lambda: with_a_gap(
        exclude=[(START + 9_000, START + 9_500), (START + 90_000, START + 140_000)]
    ),
    "two states": with_a_remote_in_two_states,
    "two remotes": lambda: whole(record("noisy_remote", remotes=2), True),
}


@pytest.mark.parametrize("job", JOBS)
def test_pieces_and_files_change_no_result(monkeypatch, job):
    local, remote, settings = JOBS[job]()
    usual = quietly(mtfast.process, local, remote, **settings)
    shelved, on_disk = [], Shelf._on_disk
    monkeypatch.setattr(Shelf, "_on_disk", lambda *given: shelved.append(given[1]) or on_disk(*given))
    monkeypatch.setattr(buffers, "PIECE", 640)
    monkeypatch.setattr(buffers, "_LEAST_SHELVED", 4000)
    monkeypatch.setitem(store._SLAB_BYTES, True, 2**18)
    in_pieces = quietly(mtfast.process, local, remote, **settings)
    assert not shelved and distance(usual, in_pieces, longest=100) < 1e-3
    spilled = quietly(mtfast.process, local, remote, memory=0, **settings)
    assert shelved and spilled.warnings == usual.warnings
    np.testing.assert_array_equal(spilled.z, in_pieces.z)
    np.testing.assert_array_equal(spilled.z_err, in_pieces.z_err)
    assert bool(usual.provenance["bursts"]) == (job == "bursts")
    assert bool(usual.provenance["changes"]) == (job == "two states")


@pytest.mark.parametrize("remote", [None, "RM1"])
def test_a_span_of_spilled_spectra_is_that_of_the_samples(monkeypatch, remote):
    source, first = record("b_noise"), 64 * 64 * 16  # on a tile's edge
    monkeypatch.setattr(buffers, "PIECE", 640)
    monkeypatch.setattr(activity, "_FOR_QUANTILES", 1000)
    span = {"start": START + first, "end": START + 250_000, "method": "remote" if remote else "contrast"}
    found = []
    for memory in (128, 0):
        with mtfast.spectra(
            [source.local, source.remote], memory=memory, window=128, max_period=25
        ) as spectra:
            found.append(quietly(mtfast.estimate, spectra, "LOC", remote, **span))
    np.testing.assert_array_equal(found[0].z, found[1].z)
    cut = quietly(mtfast.process, source.local, remote and source.remote, window=128, max_period=25, **span)
    assert distance(cut, found[1]) < 0.1


def test_what_cannot_spill_counts_against_the_memory():
    (run,) = record().local.runs
    in_files = replace(record().local, runs=(replace(run, sources=tuple(map(str, range(5000)))),))
    for local, spills in (record().local, False), (in_files, True):
        with mtfast.spectra(local, memory=12) as spectra:
            assert store.store_of(spectra).levels[0].buffer.spilled == spills


def test_gap_grades_on_disk_are_those_in_memory(monkeypatch):
    monkeypatch.setattr(buffers, "_LEAST_SHELVED", 1000)
    local, _, _ = with_a_gap()
    _, remote = copies(record("b_noise"))
    remote["hy"][70_000:70_003] = np.nan  # which is bridged
    stations = local, station(remote, "RM1", first=60_000, stop=200_000)
    given = {"exclude": [(START + 9_000, START + 9_500)], "chunk": 2**14}
    with mtfast.spectra(stations, **given) as held, mtfast.spectra(stations, memory=0, **given) as spilled:
        one, other = (store.store_of(spectra).levels for spectra in (held, spilled))
        assert other[0]._grades.spilled and not one[0]._grades.spilled
        assert {0, 255} < set(one[0].gap_grades.ravel())
        for index, level in one.items():
            np.testing.assert_array_equal(other[index].gap_grades, level.gap_grades)
    with pytest.raises(mtfast.MtfastError, match="closed"):
        mtfast.estimate(spilled, local.name)


def resident():
    return int(Path("/proc/self/statm").read_text().split()[2]) * mmap.PAGESIZE  # those of files


counts_pages = pytest.mark.skipif(not os.path.isfile("/proc/self/statm"), reason="counts pages as Linux does")


@counts_pages
@pytest.mark.parametrize("megabytes", [0, 100])
def test_rows_in_turn_leave_no_pages_and_lose_no_number(megabytes):
    with closing(Buffer((4, 2**21), Budget(megabytes))) as buffer:
        with buffer.writing(range(4), 0, 2**21) as part:
            part[:] = 1
        values, before = buffer.view()[:, 64:], resident()
        for _ in range(2):
            assert [row.sum() for row in in_turn(values, range(4))] == [2**21 - 64] * 4
        assert resident() - before < values.nbytes / 8


@counts_pages
def test_the_pages_of_a_shelved_array_do_not_stay():
    shelf = Shelf(Budget(0))
    values, before = shelf.made(2**23, lambda start, stop: np.ones(stop - start, np.float32)), resident()
    assert values.sum() == 2**23 and resident() - before > values.nbytes / 2
    assert shelf.total(values) == 2**23 and resident() - before < values.nbytes / 4


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="lists open files as Linux does")
def test_a_result_holds_no_file(monkeypatch, tmp_path):
    monkeypatch.setattr(buffers, "_LEAST_SHELVED", 4000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def held():
        return [
            fd
            for fd in os.listdir("/proc/self/fd")
            if str(tmp_path) in os.path.realpath(f"/proc/self/fd/{fd}")
        ]

    values = Shelf(Budget(0)).kept(np.ones(1000, np.float32))
    assert len(held()) == 1
    del values
    gc.disable()  # the files must go at once, and not at some later collection
    try:
        result = mtfast.process(record().local, record().remote, memory=0)
        assert not held() and result.history
    finally:
        gc.enable()


@pytest.mark.parametrize("failing", ["__init__", "exclude"])
def test_a_disk_that_fills_under_the_grades_leaves_no_file_open(monkeypatch, failing):
    monkeypatch.setattr(buffers, "_LEAST_SHELVED", 4000)
    opened, temporary, step = [], tempfile.TemporaryFile, getattr(store.LevelStore, failing)
    monkeypatch.setattr(
        tempfile, "TemporaryFile", lambda **how: opened.append(temporary(**how)) or opened[-1]
    )

    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def on_a_full_disk(*given):
        monkeypatch.setattr(buffers, "_write", refuse)
        step(*given)

    monkeypatch.setattr(store.LevelStore, failing, on_a_full_disk)
    with pytest.raises(mtfast.MtfastError, match="cannot spill"):
        mtfast.spectra(record().local, memory=0, exclude=[(START + 9_000, START + 9_500)])
    assert opened and all(file.closed for file in opened)


@pytest.mark.parametrize("granted", range(1, 7))
def test_a_refused_file_leaves_no_earlier_one_open(monkeypatch, granted):
    opened, temporary = [], tempfile.TemporaryFile

    def rationed(**how):
        if len(opened) == granted:
            raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))
        opened.append(temporary(**how))
        return opened[-1]

    monkeypatch.setattr(tempfile, "TemporaryFile", rationed)
    with pytest.raises(mtfast.MtfastError, match="ulimit -n"):
        mtfast.process(record().local, record().remote, memory=0)
    assert all(file.closed for file in opened)


@pytest.mark.parametrize(("code", "advice"), [(errno.ENOSPC, "TMPDIR"), (errno.EMFILE, "ulimit -n")])
def test_the_shelf_keeps_to_its_budget_and_survives_a_release(monkeypatch, code, advice):
    shelf, values = Shelf(Budget(3)), np.arange(2**19, dtype=np.float32).reshape(2, -1)
    first, second = shelf.kept(values.copy()), shelf.kept(values)
    shelf.release()
    assert second is not values and np.array_equal(second, first)
    del first  # which gives its room back
    assert shelf.kept(values) is values

    def refuse(**_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    with pytest.raises(mtfast.MtfastError, match=f"cannot spill.*{advice}"):
        shelf.kept(values)


@pytest.mark.parametrize("share", [0.02, 0.5, 0.98, 1])
def test_positions_are_those_of_the_list(share):
    mask = np.random.default_rng(0).random(300) < share
    positions, listed, places = _Positions(mask), np.flatnonzero(mask), np.arange(310)
    assert len(positions) == len(listed) and not len(_Positions(mask & False))
    assert np.array_equal(positions.take(places), listed.take(places, mode="clip"))
    assert np.array_equal(positions.before(places - 5), listed.searchsorted(places - 5))
