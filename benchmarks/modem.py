"""1 MB through GNU Radio's channel model at 14 dB, a tenth of it, and the code's waterfall."""

import random
import sys
import tempfile
from pathlib import Path

import harness
import tools

LINK = "awgn-aclr30-papr6"


def round_trip(folder: Path, size: int) -> tuple[harness.Usage, bool]:
    data = random.Random(size).randbytes(size)
    (folder / "in").write_bytes(data)
    harness.command(f"send {LINK} in --out tx.sigmf-meta --force", folder)
    tools.through_channel_model(folder / "tx.sigmf-data", folder / "rx.cf32", 14)
    usage = harness.command(f"receive {LINK} rx.cf32 --sample-rate 40MHz --out out --force", folder)
    return usage, (folder / "out").read_bytes() == data


def main() -> None:
    targets = harness.Targets()
    with tempfile.TemporaryDirectory() as scratch:
        (short, _), (long, whole) = (
            round_trip(Path(scratch), size) for size in (2**20 // 10, 2**20)
        )
    targets.level("1 MB files that come back byte for byte", whole, "", "≥ 1")
    targets.ratio(
        "`receive` time, 10 times the recording", long.seconds, short.seconds, "s", "≤ 12"
    )
    targets.ratio(
        "`receive` memory, 10 times the recording", long.megabytes, short.megabytes, "MB", "≤ 1.5"
    )

    import wavelearn as wl

    coded = wl.evaluate(wl.load(LINK), code_rate="3/4", codewords=400, symbols=1000).coded
    print(coded, file=sys.stderr)
    ours, theirs = (
        min(point.snr_db for point in curve.errors if point.bler <= 0.01)
        for curve in (*coded.users, coded.baseline)
    )
    gap = ours - coded.users[0].threshold_snr_db
    targets.level("Rate 3/4: the SNR for a BLER of 1e-2, beyond the BMD rate's", gap, "dB", "≤ 1.5")
    targets.level(
        "The best conventional link's SNR for that, less ours", theirs - ours, "dB", "≥ 0"
    )
    targets.finish()


if __name__ == "__main__":
    main()
