"""Measurements in NumPy and SciPy that share no code with the package."""

import numpy as np
import scipy.signal


def random_bits(link, shape, seed=0):
    *rows, symbols = np.atleast_1d(shape)
    size = (*rows, symbols * link.bits_per_symbol)
    return np.random.default_rng(seed).integers(0, 2, size, dtype=np.uint8)


def noisy(link, iq, snr_db, sps=8, seed=1):
    variance = sps * link.symbol_rate / link.bandwidth / 10 ** (snr_db / 10)
    noise = np.random.default_rng(seed).standard_normal((*iq.shape, 2), dtype=np.float32)
    return iq + noise.view(np.complex64)[..., 0] * np.float32(np.sqrt(variance / 2))


def bmd_rate(llr, bits, bits_per_symbol):
    loss = np.logaddexp(0, llr.astype(float) * (1 - 2.0 * bits)).mean() / np.log(2)
    return bits_per_symbol * (1 - loss)


def rate(link, snr_db, shape=(200, 1000), sps=8):
    bits = random_bits(link, shape)
    arrived = noisy(link, link.transmit(bits, sps=sps), snr_db, sps)
    return bmd_rate(link.receive(arrived, sps=sps, snr_db=snr_db), bits, link.bits_per_symbol)


def aclr_and_papr_db(link, symbols=1_000_000, sps=8, probability=1e-4):
    iq = link.transmit(random_bits(link, symbols, seed=2), sps=sps)
    steady = iq[link.span * sps : -link.span * sps]
    frequency, density = scipy.signal.welch(
        steady, fs=sps * link.symbol_rate, nperseg=2**17, return_onesided=False, detrend=False
    )
    inside = np.clip((link.bandwidth / 2 - abs(frequency)) / frequency[1] + 0.5, 0, 1)
    power = np.abs(steady).astype(float) ** 2
    aclr = density @ (1 - inside) / (density @ inside)
    return 10 * np.log10([aclr, np.quantile(power, 1 - probability) / power.mean()])


def gaussian_bmd_rate(points, snr_db, nodes=40):
    """Without interference, by Gauss-Hermite quadrature."""
    bits = len(points).bit_length() - 1
    root, weight = np.polynomial.hermite.hermgauss(nodes)
    variance = 10 ** (-snr_db / 10)
    received = points[:, None] + np.sqrt(variance) * (root[:, None] + 1j * root).ravel()
    likelihood = np.exp(-(np.abs(received[..., None] - points) ** 2) / variance)
    total = 0.0
    for bit in range(bits):
        value = (np.arange(len(points)) >> bit) & 1
        same = (likelihood * (value[:, None] == value)[:, None]).sum(-1)
        information = 1 + np.log2(same / likelihood.sum(-1))
        total += information.mean(0) @ np.outer(weight, weight).ravel() / np.pi
    return total
