"""A real scheduler and two worker processes, on loopback."""

import logging
import os
import socket

import numpy as np
import pytest

import mtfast
from mtfast import synth
from mtfast.cli import main
from mtfast.synth.files import write_station

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    options |= {"local_directory": str(tmp_path_factory.mktemp("dask")), "silence_logs": logging.CRITICAL}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_slices_give_the_same_numbers(client, tmp_path, monkeypatch):
    record = synth.generate(6, sample_rate=1 / 20, scene="e_spikes", change=("2024-01-04", 1.3), seed=5)
    write_station(record.local, tmp_path / "local", "csv", compress=True)
    write_station(record.remote, tmp_path / "remote", "iaga2002")
    monkeypatch.chdir(tmp_path)  # the workers are in another folder
    stations = mtfast.read("local"), record.remote
    here, there = (mtfast.time_lapse(*stations, every="day", scheduler=where) for where in (None, client))
    for name in ("z", "z_cov", "tipper", "interstation", "flags"):
        np.testing.assert_array_equal(there.stack(name), here.stack(name))
    assert there.changes == here.changes
    assert [str(change.time) for change in there.changes] == ["2024-01-04"]
    command = ["timelapse", "local", "--remote", "remote", "--every", "day", "-o"]
    assert main([*command, "here.csv"]) == 0
    assert main([*command, "there.csv", "--scheduler", client.scheduler.address]) == 0
    assert (tmp_path / "here.csv").read_text() == (tmp_path / "there.csv").read_text()


def test_what_cannot_travel_is_refused(client, tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        channels = {name: file.create_dataset(name, data=np.zeros(9)) for name in ("hx", "hy", "hz")}
        with pytest.raises(mtfast.MtfastError, match="cannot be sent to a worker"):
            mtfast.time_lapse(mtfast.Station.from_arrays(channels, 1, "2024-01-01"), scheduler=client)


@pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")
def test_a_survey_gives_the_same_numbers_when_a_worker_is_killed(client, field, tmp_path, no_drawing):
    field.write('[stations.S4]\nfiles = "S1"\nrobust = false\n[stations.GONE]\nfiles = "absent"')
    here = field.run()
    pids, killed = client.run(os.getpid), []

    def kill_a_busy_worker(_):
        busy = [address for address, keys in client.processing().items() if keys]
        if busy and not killed and list(tmp_path.glob("there/*.edi")):
            killed.append(pids[busy[0]])
            psutil.Process(killed[0]).kill()

    there = mtfast.process_survey(
        field.path, tmp_path / "there", scheduler=client, progress=kill_a_busy_worker
    )
    assert killed
    assert killed[0] not in client.run(os.getpid).values()
    assert [r.status for r in there.values()] == ["reference", *["processed"] * 4, "failed"]
    for name in ("S1", "S2", "S3", "S4"):
        ours, theirs = (mtfast.read_tf(reports[name].edi) for reports in (here, there))
        for part in ("z", "z_cov", "tipper", "interstation"):
            np.testing.assert_array_equal(getattr(theirs, part), getattr(ours, part))
        assert there[name].plot.read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "there" / "summary.csv").read_text() == (field.out / "summary.csv").read_text()


def test_a_scheduler_that_is_not_there_is_reported(field):
    dask = pytest.importorskip("dask")
    with socket.socket() as unanswered, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        unanswered.bind(("127.0.0.1", 0))
        with pytest.raises(mtfast.MtfastError, match="cannot reach a Dask scheduler"):
            field.run(scheduler=f"tcp://127.0.0.1:{unanswered.getsockname()[1]}")
