"""Learn at other limits, SNRs, K and spans than the paper's, and check each link from outside.

python benchmarks/other_settings.py runs/other [SEED]        finished points are kept
"""

import sys
from pathlib import Path

import harness
import outside

import wavelearn as wl

SYMBOLS = 1_000_000
NAMES = ("papr", "aclr", "snr", "bits", "span")
POINTS = [
    (5.5, -35, 0, 4, 32),
    (4.5, -25, 3, 1, 32),
    (4.4, -60, 6, 2, 16),
    (4.5, -15, 8, 3, 8),
    (4.5, -45, 25, 4, 32),
    (6.5, -12, 16, 5, 12),
    (6.5, -38, 18, 6, 64),
    (8, -18, 25, 8, 24),
]


def row(point: tuple[float, ...], out: str, seed: str) -> list[str]:
    spec = wl.Spec(**dict(zip(NAMES, point, strict=True)), seed=seed)
    folder = Path(out, "_".join(map(str, (*point, seed))))
    link = wl.load(folder) if (folder / "link.safetensors").exists() else wl.learn(spec, out=folder)
    metrics = wl.Metrics.model_validate_json((folder / "metrics.json").read_text())
    aclr_db, papr_db = outside.aclr_and_papr_db(link, SYMBOLS)
    holds = metrics.limits_met and aclr_db <= spec.aclr_db + 0.1 and papr_db <= spec.papr_db + 0.05
    same = wl.best_conventional(spec, same_symbol_rate=True)
    rates = [
        same and outside.rate(same, spec.snr_db),
        metrics.conventional and metrics.conventional.users[0].rates[0].bits_per_second_per_hz,
        metrics.users[0].rates[0].bits_per_second_per_hz,
    ]
    return [
        *map(str, point),
        "yes" if holds else "NO",
        *(f"{one:.3f}" if one else "none" for one in rates),
    ]


def main(out: str, seed: str = "0") -> None:
    headings = ["PAPR", "ACLR", "SNR", "K", "Span", "Limits hold", "Conventional, same rate"]
    rows = [row(point, out, seed) for point in POINTS]
    harness.print_table([*headings, "Best conventional", "wavelearn"], *rows)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
