"""cosinfer beside NumPyro, nutpie, emcee and dynesty, in one run. Needs the `peers` extra.

python benchmarks/speed.py [small] [large] [evidence] [scaling] [start] [gradient]

NUMPYRO_PYTHON names another Python for that peer. Under JAX 0.12.1 its memory grows without end on
20,000 rows, and under 0.10.2 it does not.
"""

import json
import os
import sys
import timeit
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats
from common import ALONE, COSINFER, TRUTH, chosen, drivers, scratch, show, simulated_file, timed
from peers import shared

import cosinfer as ci

PEERS = Path(__file__).parent / "peers"


def _ours(data, out):
    return [*COSINFER, "fit", data, "-o", out, "--force", "--no-report", "--seed", 1, *ALONE]


def _twice(command, warm_runs):
    """A run with empty caches, and the median of the warm ones."""
    cache = scratch()
    cold = timed(*command, cache=cache)
    return cold, sorted(
        (timed(*command, cache=cache) for _ in range(warm_runs)), key=lambda run: run.seconds
    )[warm_runs // 2]


def against_peers(n, warm_runs):
    data, out, rows, posteriors = simulated_file(drivers(n)), scratch(), [], {}
    for name in ["cosinfer", *filter(find_spec, ("numpyro", "nutpie", "emcee"))]:
        peer = [
            os.environ.get(f"{name.upper()}_PYTHON", sys.executable),
            PEERS / f"with_{name}.py",
            data,
            out / "draws.npz",
        ]
        if name == "emcee":  # it compiles nothing
            cold = warm = timed(*peer)
        else:
            cold, warm = _twice(_ours(data, out / "fit") if name == "cosinfer" else peer, warm_runs)
        if name == "cosinfer":
            logs = np.log(
                ci.load(out / "fit").tree["posterior"].to_dataset()[list(TRUTH)].to_dataarray().to_numpy()
            )
        else:
            logs = np.moveaxis(np.load(out / "draws.npz")["logs"], -1, 0)
        posteriors[name], ess = logs.reshape(3, -1), array_stats.ess(logs).min()
        ours = posteriors["cosinfer"]
        shift = np.abs((posteriors[name].mean(axis=1) - ours.mean(axis=1)) / ours.std(axis=1)).max()
        widths = np.abs(posteriors[name].std(axis=1) / ours.std(axis=1) - 1).max()
        assert shift < 0.15 and widths < 0.15, (
            f"{name}'s posterior differs from ours: {shift:.2f} sd, {widths:.0%} in width"
        )
        rows.append(
            {
                "tool": name,
                "ESS": ess,
                "cold s": cold.seconds,
                "warm s": warm.seconds,
                "cold ESS/s": ess / cold.seconds,
            }
        )
        rows[-1] |= {"warm ESS/s": ess / warm.seconds, "MB": warm.megabytes, "shift (sd)": shift}
        rows[-1] |= {
            f"ours/theirs, {key}": rows[0][f"{key} ESS/s"] / rows[-1][f"{key} ESS/s"]
            for key in ("cold", "warm")
        }
    show(f"{n:,} rows", rows)


def evidence():
    data, out = simulated_file(drivers(240)), scratch()
    cold, warm = _twice(
        [
            *COSINFER,
            "compare",
            *ALONE,
            data,
            "--tortuosity",
            "all",
            "-o",
            out / "c",
            "--force",
            "--no-report",
            "--json",
        ],
        3,
    )
    peer = timed(sys.executable, PEERS / "with_dynesty.py", data, out / "z.npz")
    theirs, rows = np.load(out / "z.npz"), []
    for own in json.loads(warm.output)["candidates"]:
        value, error = theirs[own["tortuosity"]]
        assert abs(value - own["log_evidence"]) < 4 * error, f"dynesty disagrees on {own['tortuosity']}"
        rows.append(
            {
                "tortuosity": own["tortuosity"],
                "ours": own["log_evidence"],
                "±": own["log_evidence_se"],
                "dynesty": value,
                "± ": error,
            }
        )
    show(
        f"Five tortuosities, 240 rows: {warm.seconds:.1f} s warm, {cold.seconds:.1f} s cold; dynesty "
        f"{peer.seconds:.1f} s",
        rows,
    )
    print(f"dynesty over ours, warm: {peer.seconds / warm.seconds:.1f}")


def scaling():
    rows = []
    for noise in ("normal", "serial"):
        for n in (20_000, 200_000):
            values = TRUTH | ({"drift": 0.2, "drift_time": 1} if noise == "serial" else {})
            data, cache = (
                simulated_file(drivers(n, times=noise == "serial"), noise=noise, **values),
                scratch(),
            )
            command = _ours(data, scratch() / "fit")
            run = timed(*command, "--draws", 250, cache=cache, allowed=(0, 3))
            rows.append({"noise": noise, "rows": n, "s": run.seconds, "MB": run.megabytes})
    show("Scaling, 4 × 250 draws, cold", rows)


def start():
    data = simulated_file(drivers(240))
    commands = {
        "--help": ["--help"],
        "inspect": ["inspect", data],
        "a refusal": ["fit", data, "--set", "f_ca=1", "-o", scratch()],
    }
    show(
        "Without JAX",
        [
            {"command": k, "s": min(timed(*COSINFER, *v, allowed=(0, 2)).seconds for _ in range(3))}
            for k, v in commands.items()
        ],
    )


def gradient():
    """Our value and gradient beside NumPy's value alone of the bare formula."""
    from cosinfer.posterior.density import Density
    from cosinfer.posterior.settings import Settings
    from cosinfer.posterior.specification import specify

    rows = []
    for n in (240, 20_000, 200_000):
        data = simulated_file(drivers(n))
        density, plain = Density.of(specify(data, Settings())), shared.load(path=data)
        ours = density.gradient()
        calls = {
            "gradient ms": (ours, density.coordinates.centre),
            "NumPy value ms": (shared.log_likelihood, shared.PRIOR_MEANS, plain),
        }
        rows.append(
            {"rows": n}
            | {
                k: min(timeit.repeat(lambda c=c: c[0](*c[1:]), number=20, repeat=10)) * 50
                for k, c in calls.items()
            }
        )
    show("One call from Python", rows)


if __name__ == "__main__":
    parts = {"small": lambda: against_peers(240, 3), "large": lambda: against_peers(20_000, 1)}
    chosen(parts | {"evidence": evidence, "scaling": scaling, "start": start, "gradient": gradient})
