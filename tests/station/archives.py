"""Small MTH5 files, written with h5py alone in the layout of the mth5 package."""

import json

import numpy as np

START = "2024-03-01T00:00:00+00:00"


def new_survey(file, version="0.2.0", name="survey"):
    survey = file.create_group("Survey" if version == "0.1.0" else f"Experiment/Surveys/{name}")
    for kind in ("coefficient", "zpk", "fap", "time_delay", "fir"):
        survey.create_group(f"Filters/{kind}")
    return survey


def add_station(survey, name="S01", **attrs):
    station = survey.create_group(f"Stations/{name}")
    station.attrs.update({"mth5_type": "Station", "id": name} | attrs)
    station.create_group("Transfer_Functions").attrs["mth5_type"] = "TransferFunctions"
    return station


def add_run(station, name="001"):
    run = station.create_group(name)
    run.attrs["mth5_type"] = "Run"
    return run


def add_channel(
    run, name, data, filters=(), applied=True, form="filters", start=START, storage=None, **attrs
):
    dataset = run.create_dataset(name, data=data, **(storage or {}))
    flags = np.broadcast_to(applied, len(filters)).tolist()
    if form == "filters":
        entries = [{"applied_filter": {"name": n, "applied": a}} for n, a in zip(filters, flags, strict=True)]
        dataset.attrs["filters"] = json.dumps(entries)
    else:
        dataset.attrs[f"{form}.name"] = np.array(filters or ["none"], "S")
        dataset.attrs[f"{form}.applied"] = flags or [False]
    usual = {
        "component": name,
        "sample_rate": 1.0,
        "time_period.start": start,
        "measurement_azimuth": 0.0,
        "units": "millivolts per kilometer" if name[0] == "e" else "nanotesla",
    }
    dataset.attrs.update(usual | attrs)
    return dataset


def add_filter(survey, kind, name, units_in, units_out, datasets=None, **attrs):
    group = survey.create_group(f"Filters/{kind}/{name.lower().replace('/', ' per ')}")
    group.attrs.update({"name": name, "units_in": units_in, "units_out": units_out, "gain": 1.0} | attrs)
    for key, values in (datasets or {}).items():
        group[key] = values
