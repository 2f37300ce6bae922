"""How a sweep scales: with its workers, and with its points."""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import harness

EIGHT = "aclr = [-40, -30]\npapr = [4, 5, 6, 7]\n"
TINY = "aclr = -15\nbits = 1\nspan = 4\nsteps = 10\npapr_probability = 0.01\ntest_symbols = 1e4\n"

# The client's own peak, which `wait4` would mix with its workers'.
CLIENT = """
import resource, sys, wavelearn as wl
wl.sweep(sys.argv[1], sys.argv[2])
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def client_memory(folder: Path, points: int) -> float:
    limits = [3 + step / 4 for step in range(10)]
    spec = folder / f"{points}.toml"
    spec.write_text(f"{TINY}papr = {limits}\nseed = {list(range(points // 10))}\n")
    printed = subprocess.check_output([sys.executable, "-c", CLIENT, spec, spec.with_suffix("")])
    return harness.megabytes(float(printed))


def main() -> None:
    targets = harness.Targets()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "eight.toml").write_text(EIGHT)
        # The machine's speed drifts, so the two take turns.
        seconds = {1: [], 2: []}
        for turn, count in enumerate((2, 1, 2)):
            line = f"sweep eight.toml --workers {count} --out turn{turn}"
            seconds[count].append(harness.command(line, folder).seconds)
        one, two = map(statistics.mean, seconds.values())
        targets.ratio("A sweep of 8 points, one worker over two", one, two, "s", "≥ 1.7")
        large, small = client_memory(folder, 200), client_memory(folder, 20)
        targets.ratio("The client's peak memory, 200 points over 20", large, small, "MB", "≤ 1.1")
    targets.finish()


if __name__ == "__main__":
    main()
