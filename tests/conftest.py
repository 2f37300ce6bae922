import os

import hypothesis
import numpy as np
import pytest
import torch

import wavelearn as wl
from wavelearn._channels import models
from wavelearn._cli.main import run

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
hypothesis.settings.load_profile("seeded")

# The tests run in parallel, so each one, and each process that it starts, keeps to one core.
os.environ["OMP_NUM_THREADS"] = "1"
torch.set_num_threads(1)


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Channel draws neither come from the user's cache nor go there."""
    folder = tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(models, "_cache_folder", lambda: folder)
        yield


@pytest.fixture(scope="session")
def default_run(tmp_path_factory):
    """The README's command, in full."""
    folder = tmp_path_factory.mktemp("runs") / "a"
    assert run(["learn", "--aclr", "-30", "--papr", "6", "--snr", "10", "--out", str(folder)]) == 0
    return folder


@pytest.fixture(scope="session")
def learned(default_run):
    return wl.load(default_run)


@pytest.fixture
def qam():
    return wl.build("qam16", "rrc:0.25")


@pytest.fixture
def random_pulse():
    """Complex and asymmetric, so that a wrong conjugate or sign cannot hide."""

    def make(span, harmonics, seed=0):
        parts = np.random.default_rng(seed).normal(size=(2, 2 * harmonics + 1))
        return wl.Pulse(parts[0] + 1j * parts[1], span)

    return make
