"""Clocks that drift or jump, each on top of the scene "boulder". "Best" is the record without the fault."""

from benchmarks.records import DRAWS, draw, generated
from benchmarks.scores import VERDICT, cells, error_cell, measure
from benchmarks.tables import markdown

# The scene, its strength, and the target in per cent.
ROWS = {
    "e_drift_2ppm": ("e_clock_drift", 0.1, 1.2),
    "e_drift_20ppm": ("e_clock_drift", 1, 1.5),
    "e_jump": ("e_clock_jump", 1, 1.5),
    "remote_drift": ("remote_clock_drift", 1, None),
    "remote_jump": ("remote_clock_jump", 1, None),
}


def record(name, seed, *, fault=True):
    """One draw of a row. The seed also chooses the earth."""
    scene, strength, _ = ROWS[name]
    return generated(days=4, scene={"boulder": 1} | ({scene: strength} if fault else {}), **draw(seed))


def measure_row(name, seeds=range(DRAWS), *, fault=True, **settings):
    """mtfast's score in a row, with these settings of `process`."""
    return measure((record(name, seed, fault=fault) for seed in seeds), **settings)


def report(names, seeds):
    """Print the table, and return the scores of mtfast's defaults."""
    rows, results = [], []
    for name in names:
        scene, _, target = ROWS[name]
        for remote in (True,) if scene.startswith("remote") else (True, False):
            default = measure_row(name, seeds, remote=remote)
            best = measure_row(name, seeds, remote=remote, fault=False)
            goal = f"{target} %{' missed' * bool(default.error > target)}" if target else ""
            rows.append([name if remote else "· no remote", *cells(default), error_cell(best), goal])
            results.append(default)
    print(f"Clocks that drift or jump, at 10-5000 s, over the seeds {seeds[0]} to {seeds[-1]}\n")
    print(markdown(["Row", "mtfast", *VERDICT, "Best", "Target"], rows))
    return results
