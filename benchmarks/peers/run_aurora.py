"""Aurora on one record, in its own environment: run_aurora.py RECORD.h5 RESULT.npz REPEATS SETUP

Robust remote reference with its six-level bands (12 to 24 000 s) on 128-point windows. SETUP names the taper.
It also writes an EDI.
"""

import sys
import time
from pathlib import Path

import numpy as np
from aurora.config import BANDS_DEFAULT_FILE
from aurora.config.config_creator import ConfigCreator
from aurora.pipelines.process_mth5 import process_mth5
from loguru import logger
from mth5.processing import KernelDataset, RunSummary


def main(record, result, repeats, setup):
    logger.remove()
    logger.add(sys.stderr, level="ERROR")
    seconds = []
    for _ in range(int(repeats)):
        runs = RunSummary()
        runs.from_mth5s([record])
        dataset = KernelDataset()
        dataset.from_run_summary(runs, "LOC", "RM1")
        config = ConfigCreator().create_from_kernel_dataset(
            dataset, emtf_band_file=BANDS_DEFAULT_FILE.with_name("bs_six_level.cfg"), num_samples_window=128
        )
        # Its default, a boxcar with a quarter's overlap, nearly doubles its error on clean data.
        for level in config.decimations:
            level.stft.window.type, level.stft.window.overlap = setup, 64
        began = time.perf_counter()
        tf = process_mth5(config, dataset)
        seconds.append(time.perf_counter() - began)
    tf.write(Path(result).with_suffix(".edi"))
    np.savez(
        result,
        period=tf.period,
        z=tf.impedance.data,
        z_err=tf.impedance_error.data,
        tipper=tf.tipper.data[:, 0],
        seconds=seconds,
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
