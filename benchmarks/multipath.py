"""Learn the paper's two UMi links, and compare them with OFDM from outside.

python benchmarks/multipath.py runs/multipath [LINK ...]     further links are only measured
"""

import sys
from pathlib import Path

import wavelearn as wl
from wavelearn._channels import models

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import outside

SNRS = (5, 10.2, 15.4, 19.3)
UNSEEN_SEED = 1


def main(out: str, *others: str) -> None:
    known = outside.padded(models.draws("umi", 3.5e9, None, "train", 0))
    unseen = [
        part[::2] for part in outside.padded(models.draws("umi", 3.5e9, None, "test", UNSEEN_SEED))
    ]
    ofdm = outside.ofdm_rates(SNRS, *unseen, *known)
    print("| Link | ACLR | PAPR |", " | ".join(f"{snr} dB" for snr in SNRS), "|")
    print("|---" * (3 + len(SNRS)) + "|")
    print("| OFDM | | |", " | ".join(f"{rate:.3f}" for rate in ofdm), "|", flush=True)
    folders = {Path(out, f"aclr{-aclr}"): aclr for aclr in (-30, -20)}
    for folder in [*folders, *map(Path, others)]:
        if not (folder / "link.safetensors").exists() and folder in folders:
            wl.learn(wl.Spec(aclr=folders[folder], papr=7, snr="5:20", channel="umi"), out=folder)
        link = wl.load(folder)
        limits = [f"{value:.2f}" for value in outside.aclr_and_papr_db(link, 3_000_000)]
        rates = outside.multipath_rates(link, SNRS, *unseen)
        cells = [f"{rate:.3f} ({rate - base:+.3f})" for rate, base in zip(rates, ofdm, strict=True)]
        print("|", " | ".join([folder.name, *limits, *cells]), "|", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
