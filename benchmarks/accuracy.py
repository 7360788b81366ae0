"""Abundance errors. It needs the real test files, in ../shared/data or XGLMM_TEST_DATA.

python benchmarks/accuracy.py [methods] [weights] [fresh] [plain] [members]
"""

import sys
import warnings

import known_scenes
import numpy as np
from measuring import table

import xglmm

COMPARED = ("fcls", "scls", "glmm", "bayes")


def unmixed(scene, library=None, **options):
    return xglmm.unmix(
        scene["cube"], scene["endmembers"] if library is None else library, **options
    )


def error(result, scene):
    return float(np.sqrt(np.mean((result["abundances"].values - scene["abundances"].values) ** 2)))


def coverage(result, scene):
    """How often the 90% interval holds the truth, among the estimates that are not at a bound."""
    found = result["abundances"].values
    covered = abs(found - scene["abundances"].values) <= 1.645 * result["abundance_std"].values
    return covered[(found > 1e-3) & (found < 1 - 1e-3)].mean()


def on_shared(label, options_for):
    scenes, (cube, library) = known_scenes.shared().values(), known_scenes.hysu()
    errors = [error(unmixed(s, **options_for(s["endmembers"])), s) for s in scenes]
    areas = 0.49 * xglmm.unmix(cube, library, **options_for(library))["abundances"].sum(["y", "x"])
    figures = (f"{e:.4f}" for e in (*errors, np.exp(np.log(errors).mean())))
    return label, *figures, f"{abs(areas[:5] - 9).mean():.2f}"


def methods():
    runs = {f"`{name}`": {"method": name} for name in xglmm.methods.METHODS if name != "mesma"}
    runs['`glmm`, `start="plain"`'] = {"start": "plain"}
    runs["`band_groups=8`"] = {"band_groups": 8}
    runs["`glmm`, the authors' demo settings"] = {
        "lambda_m": 1,
        "lambda_a": 0.01,
        "lambda_psi": 1e-6,
        "initial_scaling": 1,
        "norm": "l1",
        "boundary": "periodic",
        "max_iter": 10,
        "tol": 0,
    }
    rows = [on_shared(label, lambda _, given=given: given) for label, given in runs.items()]
    table(["", *known_scenes.shared(), "geometric mean", "HySU, m²"], rows)
    for name, scene in known_scenes.shared().items():
        print(f"Coverage on {name}: {coverage(unmixed(scene, method='bayes'), scene):.3f}")


def weights():
    def scaled(name, share):
        return lambda library: {name: share * float((library**2).mean())}

    rows = [on_shared(f"λ_A = {x} s", scaled("lambda_a", x)) for x in (0, 0.005, 0.08)]
    rows += [on_shared(f"λ_Ψ = {x} s", scaled("lambda_psi", x)) for x in (1e-5, 0.002, 0.1)]
    for options in ({"lambda_m": 0.2}, {"lambda_m": 5}, {"tol": 0, "max_iter": 200}):
        rows.append(on_shared(options, lambda _, given=options: given))
    table(["", *known_scenes.shared(), "geometric mean", "HySU, m²"], rows)


def fresh():
    rows, ratios = [], []
    for name, scene in known_scenes.fresh():
        results = [unmixed(scene, method=method) for method in COMPARED]
        fcls, scls, glmm, bayes = errors = [error(result, scene) for result in results]
        ratios.append((bayes / glmm, bayes / min(fcls, scls), coverage(results[-1], scene)))
        rows.append((name, *(f"{e:.4f}" for e in errors), *(f"{r:.2f}" for r in ratios[-1])))
    rows.append(("median", *[""] * 4, *(f"{r:.2f}" for r in np.median(ratios, axis=0))))
    table(["scene", *COMPARED, "÷ glmm", "÷ best of fcls, scls", "coverage"], rows)


def plain():
    def against_best(scene):
        *rivals, bayes = (unmixed(scene, method=method) for method in ("fcls", "scls", "bayes"))
        return error(bayes, scene) / min(error(r, scene) for r in rivals), coverage(bayes, scene)

    rows = []
    for name, shading in {"nothing": 0, "the light, by 20%": 0.2}.items():
        ratios, covered = np.transpose(list(map(against_best, known_scenes.plain(shading))))
        rows.append(
            (name, *(f"{x:.2f}" for x in (np.median(ratios), max(ratios), np.median(covered))))
        )
    table(["what varies", "median ÷ best of fcls, scls", "worst", "median coverage"], rows)


def members():
    def both(scene):
        results = (unmixed(scene, given, method="bayes") for given in (None, scene.members))
        return " → ".join(f"{error(result, scene):.3f}" for result in results)

    rows = [(name, *map(both, scenes)) for name, scenes in known_scenes.bundles()]
    table(["means → members", "pure pixels", "no pure pixel", "other members"], rows)


PARTS = {
    "methods": methods,
    "weights": weights,
    "fresh": fresh,
    "plain": plain,
    "members": members,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", xglmm.UnmixingWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
