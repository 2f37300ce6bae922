"""Learn with default settings at each point of a table, and check each link from outside.

python benchmarks/grid.py paper runs/grid [SEED ...]      the paper's 16 points
python benchmarks/grid.py other runs/other [SEED ...]     other limits, SNRs, K and spans

Finished points are kept, and points that another process is working on are left to it.
"""

import json
import sys
from pathlib import Path

import numpy as np

import wavelearn as wl

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import outside

SYMBOLS = 3_000_000

# (PAPR, ACLR) limits: the rate in Ait Aoudia and Hoydis, arXiv 2109.00998, and our floor.
PAPER = {
    (4, -50): (2.141, 2.506),
    (4, -40): (2.548, 2.548),
    (4, -30): (2.586, 2.586),
    (4, -20): (2.786, 2.855),
    (5, -50): (2.716, 2.724),
    (5, -40): (2.770, 2.774),
    (5, -30): (2.859, 2.859),
    (5, -20): (3.057, 3.063),
    (6, -50): (2.936, 2.940),
    (6, -40): (2.988, 2.997),
    (6, -30): (3.051, 3.060),
    (6, -20): (3.153, 3.158),
    (7, -50): (2.998, 3.065),
    (7, -40): (3.060, 3.107),
    (7, -30): (3.115, 3.152),
    (7, -20): (3.156, 3.178),
}
# ACLR, PAPR, SNR, K and span.
OTHER = [
    (-35, 5.5, 0, 4, 32),
    (-25, 4.5, 3, 1, 32),
    (-60, 4.4, 6, 2, 16),
    (-15, 4.5, 8, 3, 8),
    (-45, 4.5, 25, 4, 32),
    (-12, 6.5, 16, 5, 12),
    (-38, 6.5, 18, 6, 64),
    (-18, 8, 25, 8, 24),
]


def measured(spec: wl.Spec, folder: Path) -> dict | None:
    """What `learn` reported, and what was measured outside; None while another process has it."""
    cache = folder / "outside.json"
    if not (folder / "link.safetensors").exists():
        try:
            wl.learn(spec, out=folder)
        except wl.InputError as error:
            print(error, file=sys.stderr)
            return None
    if not cache.exists():
        link = wl.load(folder)
        rival = wl.best_conventional(spec, same_symbol_rate=True)
        shape = (SYMBOLS // link.block_length, link.block_length)
        aclr_db, papr_db = outside.aclr_and_papr_db(link, SYMBOLS)
        rate, same = (one and outside.rate(one, spec.snr_db, shape) for one in (link, rival))
        cache.write_text(json.dumps({"aclr": aclr_db, "papr": papr_db, "rate": rate, "same": same}))
    metrics = wl.Metrics.model_validate_json((folder / "metrics.json").read_text())
    rival = metrics.conventional
    return json.loads(cache.read_text()) | {
        "met": metrics.limits_met,
        "reported": metrics.users[0].rates[0].bits_per_second_per_hz,
        "conventional": rival and rival.users[0].rates[0].bits_per_second_per_hz,
    }


def row(*cells: object) -> None:
    texts = [f"{cell:.3f}" if isinstance(cell, float) else str(cell or "none") for cell in cells]
    print("|", " | ".join(texts), "|", flush=True)


def main(table: str, out: str, *seeds: str) -> None:
    paper = table == "paper"
    points = [(aclr, papr, 10, 4, 32) for papr, aclr in PAPER] if paper else OTHER
    headings = ["PAPR", "ACLR"]
    headings += ["Paper", "Floor"] if paper else ["SNR", "K", "Span", "Conventional, same rate"]
    headings += ["Best conventional", "wavelearn", *(["Other seeds"] if len(seeds) > 1 else [])]
    row(*headings)
    print("|---" * len(headings) + "|")
    checks, gains = [], []
    for aclr, papr, snr, bits, span in points:
        runs = []
        for seed in seeds or ("0",):
            spec = wl.Spec(aclr=aclr, papr=papr, snr=snr, bits=bits, span=span, seed=seed)
            if one := measured(spec, Path(out, f"{-aclr}-{papr}-{snr}-{bits}-{span}-seed{seed}")):
                runs.append(one)
                gap = abs(one["rate"] - one["reported"])
                checks.append((one["aclr"] - aclr, one["papr"] - papr, gap, not one["met"]))
        if not runs:
            continue
        first = runs[0]
        middle = PAPER[papr, aclr] if paper else (str(snr), bits, span, first["same"])
        others = [", ".join(f"{one['reported']:.3f}" for one in runs[1:])] if len(seeds) > 1 else []
        row(str(papr), aclr, *middle, first["conventional"], first["reported"], *others)
        gains.append(first["reported"] - middle[0] if paper else 0)
    aclr_excess, papr_excess, gap, missed = np.max(checks, axis=0)
    print(f"\nWorst from outside, over {len(checks)} links: ACLR {aclr_excess:+.3f} dB and PAPR ")
    print(f"{papr_excess:+.3f} dB from the limit, rate {gap:.4f} bit from the report.")
    print("A link reported a missed limit." if missed else "Every link reported its limits as met.")
    if paper:
        print(f"Mean gain over the paper: {np.mean(gains):.4f} bit.")


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("paper", "other"):
        sys.exit(__doc__)
    main(*sys.argv[1:])
