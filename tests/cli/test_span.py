"""`start` and `end`, in `process` and on the command line."""

from pathlib import Path

import numpy as np
import pytest

import mtfast
from mtfast import synth
from mtfast.synth.clocks import delayed
from mtfast.synth.files import write_station

START, END = "2024-01-01T01:00:00", "2024-01-01T04:00:00"


def test_a_span_gives_the_result_of_its_samples_alone():
    record = synth.generate(days=0.25)
    arrays = {name: samples[3600:14400] for name, samples in record.arrays["LOC"].items()}
    alone = mtfast.process(mtfast.Station.from_arrays(arrays, 1, START), record.remote)
    part = mtfast.process(record.local, record.remote, start=START, end=END)
    np.testing.assert_array_equal(part.z, alone.z)
    assert (part.provenance["start"], part.provenance["end"]) == (START, END)
    with pytest.raises(mtfast.MtfastError, match="no samples from 2025-01-01: LOC runs from 2024"):
        mtfast.process(record.local, start="2025-01-01")


@pytest.mark.parametrize("kind", ["csv", "mth5"])
def test_start_chooses_a_span_of_files_that_hold_times(cli, kind):
    assert cli(f"synth s --days 0.25 --format {kind}").status == 0
    assert cli(f"process s/LOC --start {START} --end {END} -o a.edi").status == 0
    provenance = mtfast.read_tf("a.edi").provenance
    assert (provenance["start"], provenance["end"]) == (START, END)


def test_the_commands_align_a_drifting_e_from_before_the_start(cli):
    local = synth.generate(days=0.5, scene="boulder").arrays["LOC"]
    drifting = local | {name: delayed(local[name], 4e-5 * np.arange(43200)) for name in ("ex", "ey")}
    station, start = mtfast.Station.from_arrays(drifting, 1, "2024-01-01", name="LOC"), "2024-01-01T05:00"
    write_station(station, Path("s"), "csv")
    with pytest.warns(mtfast.MtfastWarning):
        tf = mtfast.process(mtfast.read("s"), start=start)
    assert cli(f"process s --start {start} -o a.edi").status == 0
    np.testing.assert_allclose(mtfast.read_tf("a.edi").z, tf.z, rtol=1e-5)
    assert str(tf).splitlines()[5] in cli(f"check s --start {start} --table result").out


def test_start_dates_files_that_hold_none(cli):
    np.save("a.npy", np.transpose(list(synth.generate(days=0.25).arrays["LOC"].values())))
    line = f"process a.npy --channels ex,ey,hx,hy,hz --sample-rate 1 --start {START} --end {END} -o a.edi"
    assert cli(line).status == 0
    provenance = mtfast.read_tf("a.edi").provenance
    assert (provenance["start"], provenance["end"]) == (START, END)
