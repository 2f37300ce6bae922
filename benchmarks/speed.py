"""The speed and memory targets, as ratios within one run. Use an idle Linux or macOS machine."""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch

import wavelearn as wl

PAPER_STEPS = 6000
WARM_UP, TIMED_STEPS = 5, 40
SHORT, LONG = 500_000, 5_000_000

# Run in a fresh process, so that the peak resident memory belongs to one call on one input.
SCALING = """
import resource, sys, time
import numpy as np, wavelearn as wl
link, call, symbols = wl.load(sys.argv[1]), sys.argv[2], int(sys.argv[3])
link.receive(link.transmit(np.zeros(4000, np.uint8)))
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
rng = np.random.default_rng(0)
if call == "transmit":
    data = rng.integers(0, 2, symbols * link.bits_per_symbol, np.uint8)
else:
    data = rng.standard_normal(2 * ((symbols - 1 + link.span) * 8 + 1), np.float32).view("c8")
def timed(values, calls):
    start = time.perf_counter()
    for _ in range(calls):
        getattr(link, call)(values)
    return (time.perf_counter() - start) / calls
timed(data, 1)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
# The machine's speed drifts, so both sizes take turns, for equally long.
tenth = len(data) // 10 if call == "transmit" else (symbols // 10 - 1 + link.span) * 8 + 1
times = [(timed(data[:tenth], 10), timed(data, 1)) for _ in range(5)]
print(*np.median(times, axis=0), peak)
"""

LARGE_FILE = """
import numpy as np
rng = np.random.default_rng(0)
tau = rng.exponential(2e-7, (100_000, 1, 1, 100))
a = rng.normal(size=(100_000, 1, 1, 1, 1, 100, 1, 2)) @ [1, 1j]
np.savez("large.npz", a=a, tau=tau)
"""


def megabytes(maxrss: float) -> float:
    return maxrss / 1e6 if sys.platform == "darwin" else maxrss * 1024 / 1e6


def learn_command(folder: Path, flags: str) -> tuple[float, float]:
    """Wall time and peak memory of a whole command. On Linux it starts without cached channels."""
    command = [sys.executable, "-m", "wavelearn", "learn", *flags.split(), "--out", folder.name]
    environment = os.environ | {"XDG_CACHE_HOME": str(folder.parent / "cache")}
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=sys.stderr, cwd=folder.parent, env=environment) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("the learn command failed")
    return time.perf_counter() - start, megabytes(usage.ru_maxrss)


def scaling(folder: Path, call: str, symbols: int) -> tuple[float, float, float]:
    """The time for a tenth of the symbols and for all of them, and the memory for all."""
    command = [sys.executable, "-c", SCALING, str(folder), call, str(symbols)]
    tenth, whole, peak = map(float, subprocess.check_output(command, text=True).split())
    return tenth, whole, megabytes(peak)


def paper_step() -> float:
    """The median time of a step of the paper's method."""
    stamps = []

    def progress(_: wl.Progress) -> None:
        stamps.append(time.perf_counter())
        if len(stamps) > WARM_UP + TIMED_STEPS:
            raise KeyboardInterrupt

    try:
        wl.learn(wl.Spec(aclr_db=-30, papr_db=6, method="paper"), progress=progress)
    except KeyboardInterrupt:
        if len(stamps) <= WARM_UP + TIMED_STEPS:
            raise
    return float(np.median(np.diff(stamps[WARM_UP:])))


def symbols_per_second(link: wl.Link, blocks: int = 200) -> float:
    """Through `receive`, so the receive filter counts."""
    iq = link.transmit(np.random.default_rng(0).integers(0, 2, (blocks, link.bits_per_block)))
    times = []
    for _ in range(5):
        start = time.perf_counter()
        link.receive(iq)
        times.append(time.perf_counter() - start)
    return blocks * link.block_length / statistics.median(times)


def main() -> None:
    rows = []  # What, the two figures, their ratio, the target, and whether it is met.
    with tempfile.TemporaryDirectory() as scratch:
        # The child processes go first: a child's peak memory starts from its parent's.
        folder = Path(scratch) / "run"
        seconds, memory = learn_command(folder, "--aclr -30 --papr 6 --snr 10")
        multipath = "--aclr -30 --papr 7 --snr 5:20 --channel"
        umi_seconds, umi_memory = learn_command(folder.with_name("umi"), f"{multipath} umi")
        subprocess.run([sys.executable, "-c", LARGE_FILE], cwd=scratch, check=True)
        file_memory = learn_command(folder.with_name("file"), f"{multipath} large.npz --steps 20")[
            1
        ]
        ratio = umi_seconds / seconds
        rows += [
            (
                "`learn` on UMi over AWGN",
                f"{umi_seconds:.0f} s / {seconds:.1f} s",
                f"{ratio:.1f}",
                "≤ 5",
                ratio <= 5,
            ),
            ("Peak memory on UMi", f"{umi_memory:.0f} MB", "", "< 3,000 MB", umi_memory < 3000),
            (
                "Peak memory on a file of 100,000 × 100 paths",
                f"{file_memory:.0f} MB",
                "",
                "< 3,000 MB",
                file_memory < 3000,
            ),
        ]
        for call in ("transmit", "receive"):
            tenth, whole, peak = scaling(folder, call, LONG)
            short, long = (tenth, scaling(folder, call, SHORT)[2]), (whole, peak)
            for what, unit, small, large in zip(
                ("time", "memory"), ("s", "MB"), short, long, strict=True
            ):
                figures = f"{large:.3g} {unit} / {small:.3g} {unit}"
                name = f"`{call}` {what}, 10 times the symbols"
                rows.append((name, figures, f"{large / small:.1f}", "≤ 12", large / small <= 12))
        link = wl.load(folder)

    ours = symbols_per_second(link)
    link.receiver = wl.ResNetReceiver(link.bits_per_symbol)  # Its speed does not need training.
    theirs = symbols_per_second(link)
    paper = PAPER_STEPS * paper_step()
    rows[:0] = [
        (
            "6,000 paper steps over `learn`",
            f"{paper:.0f} s / {seconds:.1f} s",
            f"{paper / seconds:.0f}",
            "≥ 40",
            paper / seconds >= 40,
        ),
        ("Peak memory of `learn`", f"{memory:.0f} MB", "", "< 1,500 MB", memory < 1500),
        (
            "Symbols a second, unrolled over ResNet",
            f"{ours:,.0f} / {theirs:,.0f}",
            f"{ours / theirs:.0f}",
            "≥ 20",
            ours / theirs >= 20,
        ),
    ]
    print(f"{platform.machine()}, {torch.get_num_threads()} threads, torch {torch.__version__}\n")
    print("| Quantity | Measured | Ratio | Target | Met |\n|---|---|---|---|---|")
    for *cells, met in rows:
        print("|", " | ".join([*cells, "yes" if met else "NO"]), "|")
    sys.exit(0 if all(row[-1] for row in rows) else 1)


if __name__ == "__main__":
    main()
