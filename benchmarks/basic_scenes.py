"""The scenes that make up "all", on the long records of bench_data/recipes.toml, at 10 to 5000 s."""

import numpy as np

from benchmarks.records import RECIPES, generated
from benchmarks.scores import VERDICT, better, cells, error_cell, measure, measure_peer, percent
from benchmarks.tables import markdown

OURS = {"mtfast": {}, "least squares": {"robust": False}}


def records(scene, draws=None, seed_offset=0):
    """By label."""
    recipes = [r | {"seed": r["seed"] + seed_offset} for r in RECIPES["accuracy"][:draws]]
    return {f"{scene}-{r['earth']}-{r['seed']}": generated(**r, scene=scene) for r in recipes}


def _cell(result):
    failed = f", {result.failed} failed" if result.failed else ""
    return f"{percent(result.error)} ({result.coverage:.0f} %){failed}"


def report(scenes, draws, seed_offset, peers, *, only_peers=False, setups=False):
    """Print the tables, and return the scores of mtfast's defaults."""
    ours = {} if only_peers else OURS
    scores, alone = {}, {}
    for scene in scenes:
        made = records(scene, draws, seed_offset)
        for program, settings in ours.items():
            scores[scene, program] = {"defaults": measure(made.values(), **settings)}
            alone[scene, program] = measure(made.values(), remote=False, **settings)
        scores |= {(scene, peer): measure_peer(peer, made) for peer in peers}
    best, programs = {key: better(each) for key, each in scores.items()}, [*ours, *peers]

    earths = ", ".join(recipe["earth"] for recipe in RECIPES["accuracy"][:draws])
    print(f"Error (and coverage, flagged or not) over the earths {earths}\n")
    print(markdown(["Scene", *programs], [[s, *(_cell(best[s, p]) for p in programs)] for s in scenes]))
    if ours:
        print(
            f"\nmtfast's coverage over these scenes: {np.mean([best[s, 'mtfast'].coverage for s in scenes]):.1f} %"
        )
        rows = [
            [
                scene,
                *cells(best[scene, "mtfast"], best[scene, "least squares"]),
                *cells(alone[scene, "mtfast"], alone[scene, "least squares"]),
                error_cell(alone[scene, "least squares"]),
            ]
            for scene in scenes
        ]
        titles = ["Scene", "With the remote", *VERDICT, "No remote", *VERDICT, "No remote, least squares"]
        print("\n" + markdown(titles, rows))
    if setups:
        rows = [
            [scene, program, setup, _cell(result), f"{result.median:.2f} %"]
            for (scene, program), each in scores.items()
            for setup, result in each.items()
        ]
        print("\n" + markdown(["Scene", "Program", "Set-up", "Error (and coverage)", "Median error"], rows))
    return [part[scene, "mtfast"] for part in (best, alone) for scene in scenes if ours]
