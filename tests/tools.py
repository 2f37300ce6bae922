"""GNU Radio, Octave and the shared samples. CI installs the tools, so it skips none of them."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

SAMPLES = Path(__file__).parents[2] / "shared" / "samples"


def needs(program):
    missing = shutil.which(program) is None and not os.environ.get("CI")
    return pytest.mark.skipif(missing, reason=f"needs {program}")


needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="needs the shared sample files")


def call(*command, cwd):
    environment = os.environ | {"HOME": str(cwd)}
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout + done.stderr


def gnu_radio_python():
    """The interpreter that GNU Radio was installed for."""
    return Path(shutil.which("grcc")).read_text().splitlines()[0].removeprefix("#!").split()


CHANNEL = """
import sys
from gnuradio import blocks, channels, gr
source, sink, lead, noise, carrier, clock, gain = *sys.argv[1:3], *map(eval, sys.argv[3:])
graph = gr.top_block()
size = gr.sizeof_gr_complex
graph.connect(
    blocks.file_source(size, source),
    blocks.delay(size, lead),
    channels.channel_model(noise, carrier, clock, [gain], 1),
    blocks.file_sink(size, sink),
)
graph.run()
"""


def through_channel_model(source, sink, snr_db, sps=8):
    """With a late start, a gain, a turn, 1% of the symbol rate, and 20 ppm."""
    gain = 0.02 - 0.03j
    noise = abs(gain) * (sps / 10 ** (snr_db / 10)) ** 0.5
    settings = map(repr, (12_345, noise, 0.01 / sps, 1 + 20e-6, gain))
    call(*gnu_radio_python(), "-c", CHANNEL, source, sink, *settings, cwd=Path(sink).parent)
