"""The unrolled receiver takes an amplifier's distortion out, beside one that counts it as noise."""

from dataclasses import replace
from functools import partial

import numpy as np
import outside
import pytest

import wavelearn as wl

RAPP = partial(outside.rapp, smoothness=2)


class Unaware(wl.UnrolledReceiver):
    def forward(self, observation):
        return super().forward(replace(observation, _distortion=None))


def both(constellation, bits, back_off, span=16, receive_span=None, **flags):
    for kind in (wl.UnrolledReceiver, Unaware):
        link = wl.build(
            constellation,
            "rrc:0.3",
            span=span,
            receiver=kind(bits),
            amplifier="rapp:2",
            back_off=back_off,
            **flags,
        )
        if receive_span:
            link.receive_filter = wl.Pulse.rrc(0.3, span=receive_span)
        yield link


def rate(link, snr_db, through, sps=8):
    bits = outside.random_blocks(link, 12)
    iq = outside.noisy(link, through(link.transmit(bits, sps)), snr_db, sps)
    return outside.bmd_rate(link.receive(iq, sps, snr_db), bits, link.bits_per_symbol)


@pytest.mark.parametrize(
    ("span", "receive_span", "sps"), [(16, None, 8), (15, None, 5), (16, 9, 8), (11, 20, 4)]
)
def test_distortion_is_taken_out_for_any_filters(span, receive_span, sps):
    ours, theirs = (rate(one, 24, RAPP, sps) for one in both("qam64", 6, 3, span, receive_span))
    assert ours > theirs + 0.1


def test_distortion_is_taken_out_behind_the_phase_tracker():
    ours, theirs = (
        rate(link, 24, lambda iq, link=link: outside.wiener(link, RAPP(iq), 50))
        for link in both("qam64", 6, 3, phase_noise=50)
    )
    assert ours > theirs + 0.1


@pytest.mark.parametrize("seed", range(6))
def test_taking_distortion_out_costs_no_rate_where_errors_are_common(seed):
    random = np.random.default_rng(seed)
    name, bits = [("bpsk", 1), ("qpsk", 2), ("qam16", 4), ("qam256", 8)][seed % 4]
    back_off = random.uniform(1, 8)
    snr_db = back_off + 3 * bits + random.uniform(-6, 3)
    ours, theirs = (rate(one, snr_db, RAPP) for one in both(name, bits, back_off))
    assert ours > theirs - 0.005
