"""One record as the mth5 package writes it, in Aurora's environment: make_mth5.py RECORD.npz RECORD.h5"""

import sys

import numpy as np
from loguru import logger
from mth5.mth5 import MTH5
from mth5.timeseries import ChannelTS, RunTS


def channel(name, samples):
    kind, units = ("electric", "milliVolt per kilometer") if name[0] == "e" else ("magnetic", "nanoTesla")
    metadata = {
        "component": name,
        "sample_rate": 1.0,
        "time_period.start": "2024-01-01T00:00:00+00:00",
        "units": units,
        "measurement_azimuth": 90.0 * (name[1] == "y"),
    }
    return ChannelTS(kind, data=samples, channel_metadata={kind: metadata})


def main(record, target):
    logger.remove()
    with np.load(record) as arrays, MTH5(file_version="0.2.0") as file:
        file.open_mth5(target, "w")
        file.add_survey("synthetic")
        for station in ("LOC", "RM1"):
            run = RunTS([channel(key[4:], arrays[key]) for key in arrays if key.startswith(station)])
            run.run_metadata.id = "001"
            run.station_metadata.id = station
            file.add_station(station, survey="synthetic").add_run("001").from_runts(run)


if __name__ == "__main__":
    main(*sys.argv[1:])
