"""Our fast method, the paper's, and the same job built from Sionna, at -30 dB / 6 dB / 10 dB.

python benchmarks/versus_sionna.py [PAPER_STEPS]

Every run has a process and one thread of its own, and a schedule fitted to its budget of steps.
The clock leaves out imports, and the measurement, which tests/outside.py makes in the same way for
all. The paper's method needs its default of 5310 steps, an hour and a half, to meet the limits.
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import harness

BUDGETS = {"sionna": (2000, 1000, 500, 250, 125), "fast": (400, 40, 20, 10)}
NAMES = {"fast": "wavelearn, fast", "paper": "wavelearn, paper", "sionna": "Sionna"}
SYMBOLS = 1_000_000
# A run counts as reaching the best rate when it is within two of that measurement's errors.
NOISE = 0.003


def one_run(method: str, steps: int) -> dict[str, float]:
    import outside

    if method == "sionna":
        import torch._dynamo  # noqa: F401  Its optimiser would import this on the clock.
        from sionna_link import SPS as sps
        from sionna_link import Settings, train

        start = time.perf_counter()
        link = train(steps, Settings())
    else:
        from wavelearn import Spec, learn

        warnings.simplefilter("ignore")
        sps, start = 8, time.perf_counter()
        link = learn(Spec(aclr_db=-30, papr_db=6, snr_db=10, method=method, steps=steps))
    seconds = time.perf_counter() - start
    memory = harness.megabytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)

    iq, times = link.transmit(outside.random_bits(link, (64, 1000)), sps=sps), []
    for _ in range(3):
        start = time.perf_counter()
        link.receive(iq, sps=sps)
        times.append(time.perf_counter() - start)
    aclr_db, papr_db = outside.aclr_and_papr_db(link, SYMBOLS, sps)
    blocks = SYMBOLS // (10_000 if method == "paper" else 1000)
    return {
        "seconds": seconds,
        "aclr_db": aclr_db,
        "papr_db": papr_db,
        "rate": outside.rate(link, 10, (blocks, 1000), sps),
        "memory": memory,
        "throughput": 64_000 / statistics.median(times),
    }


def in_a_process(job: tuple[str, int]) -> dict:
    line = [sys.executable, __file__, "--one", job[0], str(job[1])]
    run = json.loads(subprocess.check_output(line, env=os.environ | {"OMP_NUM_THREADS": "1"}))
    within = run["aclr_db"] <= -30 + 0.1 and run["papr_db"] <= 6 + 0.05
    return run | {"method": job[0], "steps": job[1], "within": within}


def main(paper_steps: str = "200") -> None:
    budgets = {"paper": (int(paper_steps),), **BUDGETS}
    jobs = [(method, steps) for method, ladder in budgets.items() for steps in ladder]
    with ThreadPoolExecutor(min(2, os.cpu_count() or 1)) as pool:
        runs = sorted(pool.map(in_a_process, jobs), key=lambda run: (run["method"], run["steps"]))
    harness.print_table(
        [
            "Method",
            "Steps",
            "Time [s]",
            "ACLR",
            "PAPR",
            "Within limits",
            "Rate",
            "Peak memory [MB]",
            "Received symbols a second",
        ],
        *(
            [
                *(NAMES[run["method"]], str(run["steps"]), f"{run['seconds']:.1f}"),
                *(
                    f"{run['aclr_db']:.2f}",
                    f"{run['papr_db']:.2f}",
                    "yes" if run["within"] else "no",
                ),
                *(f"{run['rate']:.3f}", f"{run['memory']:,.0f}", f"{run['throughput']:,.0f}"),
            ]
            for run in runs
        ),
    )
    ours, theirs = (
        [run for run in runs if run["method"] == method and run["within"]]
        for method in ("fast", "sionna")
    )
    best = max(run["rate"] for run in theirs)
    their_time = min(run["seconds"] for run in theirs if run["rate"] >= best - NOISE)
    our_time = min((run["seconds"] for run in ours if run["rate"] >= best), default=float("inf"))
    targets = harness.Targets()
    targets.ratio(
        f"Time to Sionna's best rate, {best:.3f}: its over ours", their_time, our_time, "s", "≥ 10"
    )
    targets.level("Our final rate less its best", ours[-1]["rate"] - best, "bit", "≥ 0")
    targets.finish()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(one_run(sys.argv[2], int(sys.argv[3]))))
    else:
        main(*sys.argv[1:])
