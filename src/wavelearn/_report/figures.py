"""The report's figures. Each shows the link beside its baseline, where there is one."""

import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from wavelearn._baselines.ofdm import PREFIX
from wavelearn._evaluation import measure
from wavelearn._evaluation.evaluate import Assessment, Measured
from wavelearn._sizes import MEASURE_SPS
from wavelearn._units import MAX_SNR_DB

CURVE_SYMBOLS = 50_000

# From Okabe and Ito's palette, which stays distinct with colour blindness.
_BLUE, _ORANGE, _GREEN, _GREY = "#0072B2", "#D55E00", "#009E73", "#555555"
_GUIDE: dict[str, Any] = {"color": _GREY, "linestyle": ":", "linewidth": 1.1}
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.alpha": 0.25,
    "legend.fontsize": 8,
    "legend.framealpha": 0.9,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "svg.hashsalt": "wavelearn",
}
_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    caption: str
    wide: bool
    data: bytes


@dataclass(frozen=True)
class _Plot:
    title: str
    caption: str
    size: tuple[float, float]  # Inches.
    draw: Callable[[Figure, Assessment], None]


@torch.no_grad()
def pictures(assessment: Assessment, file_format: str) -> Iterator[Picture]:
    for name, plot in PLOTS.items():
        if name == "training" and not assessment.subject.link._history:
            continue
        buffer = io.BytesIO()
        with matplotlib.rc_context(_STYLE):
            figure = Figure(figsize=plot.size, layout="constrained")
            plot.draw(figure, assessment)
            figure.savefig(buffer, format=file_format, dpi=300, metadata=_UNDATED.get(file_format))
        yield Picture(name, plot.title, plot.caption, plot.size[0] > 5, buffer.getvalue())


def _sides(assessment: Assessment) -> list[tuple[str, str, Measured]]:
    """The name, colour and measurements of each link to draw."""
    subject, rival = assessment.subject, assessment.conventional
    sides = [("Learned" if subject.link.spec else "This link", _BLUE, subject)]
    return sides + ([("Best conventional", _ORANGE, rival)] if rival else [])


def _constellation(figure: Figure, assessment: Assessment) -> None:
    sides = _sides(assessment)
    panels = figure.subplots(1, len(sides), squeeze=False)[0]
    sets = [side.link.transmitters[0].constellation.points.numpy() for *_, side in sides]
    edge = 0.3 + max(np.abs(points.view(float)).max() for points in sets)
    for axes, (name, colour, side), points in zip(panels, sides, sets, strict=True):
        bits = side.link.bits_per_symbol
        axes.scatter(points.real, points.imag, s=26 if bits <= 5 else 7, color=colour, zorder=3)
        for centre, members in _clusters(points, 0.2 / max(1, 2 ** (bits / 2 - 2))):
            axes.annotate(
                _label(members, bits),
                (centre.real, centre.imag),
                xytext=(0, 5 if bits <= 5 else 2),
                textcoords="offset points",
                ha="center",
                va="bottom",
                fontsize=7 if bits <= 5 else 5,
                family="monospace",
            )
        title = name if bits <= 6 else f"{name} (labels in hexadecimal)"
        axes.set(title=title, xlabel="In-phase", ylabel="Quadrature", aspect="equal")
        axes.set(xlim=(-edge, edge), ylim=(-edge, edge))


def _clusters(points: NDArray[Any], radius: float) -> Iterator[tuple[complex, list[int]]]:
    """Points so close that their labels would collide, each group with the spot above it."""
    left = list(range(len(points)))
    while left:
        offsets = points[left] - points[left[0]]
        near = (np.abs(offsets.real) < 1.3 * radius) & (np.abs(offsets.imag) < radius)
        members = [index for index, close in zip(left, near, strict=True) if close]
        left = [index for index in left if index not in members]
        yield complex(points[members].real.mean(), points[members].imag.max()), members


def _label(members: list[int], bits: int) -> str:
    """The members' labels, or one pattern with an x for each bit that they do not tell apart."""
    words = [f"{index:0{bits}b}" for index in members]
    pattern = "".join(
        column[0] if len(set(column)) == 1 else "x" for column in zip(*words, strict=True)
    )
    if 2 ** pattern.count("x") == len(members) and (bits <= 6 or len(members) > 2):
        return pattern
    return "\n".join(words) if bits <= 6 else ",".join(f"{index:02X}" for index in members)


def _filters(figure: Figure, assessment: Assessment) -> None:
    panels = figure.subplots(1, 2, sharey=True)
    for name, colour, side in reversed(_sides(assessment)):
        link = side.link
        for axes, pulse in zip(
            panels, (link.transmitters[0].pulse, link.receive_filter), strict=True
        ):
            taps = pulse.taps(2 * MEASURE_SPS).numpy()
            time = np.linspace(-pulse.span / 2, pulse.span / 2, len(taps))
            if np.abs(taps.imag).max() < 1e-6:
                axes.plot(time, taps.real, color=colour, linewidth=1, label=name)
                continue
            axes.plot(time, taps.real, color=colour, label=f"{name}, real")
            axes.plot(time, taps.imag, color=_GREEN, linewidth=1, label=f"{name}, imaginary")
    for axes, title in zip(panels, ("Transmit filter", "Receive filter"), strict=True):
        axes.set(title=title, xlabel="Time [symbols]")
    panels[0].set(ylabel="Amplitude")
    _legend(figure, panels[0])


def _spectrum(figure: Figure, assessment: Assessment) -> None:
    axes, half = figure.subplots(), assessment.metrics.bandwidth / 2
    unit, scale = next(
        (one for one in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)) if half >= one[1]), ("Hz", 1.0)
    )
    frequency = torch.linspace(-4 * half, 4 * half, 2001, dtype=torch.float64)
    for name, colour, side in reversed(_sides(assessment)):
        link = side.link
        gain = link.transmitters[0].pulse.spectrum(frequency / link.symbol_rate).abs().square()
        level = 10 * (gain * link._relative_bandwidth + 1e-30).log10()
        axes.plot(frequency / scale, level, color=colour, linewidth=1, label=name)
    if assessment.ofdm:
        level = 10 * assessment.ofdm.system.density(frequency).log10()
        axes.plot(frequency / scale, level, color=_ORANGE, linewidth=1, label="OFDM", zorder=1)
    axes.axvline(-half / scale, label="Band edges", **_GUIDE)
    axes.axvline(half / scale, **_GUIDE)
    axes.set(xlabel=f"Frequency [{unit}]", ylabel="Power density [dB]")
    axes.set(xlim=(-4 * half / scale, 4 * half / scale))
    axes.set(ylim=(min(-60, assessment.subject.figures.aclr_db - 35), 8))
    _legend(figure, axes)


def _ccdf(figure: Figure, assessment: Assessment) -> None:
    axes, metrics = figure.subplots(), assessment.metrics
    floor, right = metrics.papr_probability / 30, 0.0
    curves = [(name, colour, side.power) for name, colour, side in _sides(assessment)]
    curves += [("OFDM", _ORANGE, assessment.ofdm.power)] if assessment.ofdm else []
    for name, colour, power in reversed(curves):
        level, probability = power.level_db[::8], power.probability[::8]
        kept = (level > -0.5) & (probability > floor / 3)
        axes.semilogy(level[kept], probability[kept], color=colour, label=name)
        right = max(right, power.quantile_db(floor))
    axes.axhline(metrics.papr_probability, **_GUIDE)
    if metrics.limits and metrics.limits.papr_db < right + 3:
        limit = metrics.limits.papr_db
        axes.plot(limit, metrics.papr_probability, "x", color="black", label="Limit")
        right = max(right, limit)
    axes.set(xlabel="Power over its mean [dB]", ylabel="Probability of exceeding it")
    axes.set(xlim=(0, right + 0.5), ylim=(floor, 1))
    _legend(figure, axes)


def _rate(figure: Figure, assessment: Assessment) -> None:
    axes, metrics = figure.subplots(), assessment.metrics
    measured = [rate.snr_db for rate in assessment.subject.figures.rates]
    beyond = 10 if len(measured) == 1 else 2.5
    snrs = np.linspace(min(measured) - beyond, max(measured) + beyond, 9).clip(
        -MAX_SNR_DB, MAX_SNR_DB
    )
    # Fading varies from block to block, so it takes more of them.
    symbols, top = CURVE_SYMBOLS * (3 if assessment.ofdm else 1), 0.0
    if ofdm := assessment.ofdm:
        blocks = measure.block_count(assessment.subject.link, symbols)
        counted = np.array([ofdm.rate(snr, blocks, metrics.seed).bits_per_symbol for snr in snrs])
        axes.plot(snrs, counted, "o-", markersize=3, color=_ORANGE, label="OFDM")
        axes.plot(
            snrs,
            counted * (1 + PREFIX),
            "--",
            color=_ORANGE,
            linewidth=1,
            label="OFDM, prefix free",
        )
        top = counted.max() * (1 + PREFIX)
    for name, colour, side in reversed(_sides(assessment)):
        rates = [
            measure.rate(side.link, assessment.channel, snr, symbols, metrics.seed, 0)
            for snr in snrs.tolist()
        ]
        values = [rate.bits_per_second_per_hz for rate in rates]
        axes.plot(snrs, values, "o-", markersize=3, color=colour, label=name)
        top = max(top, *values)
    if not assessment.ofdm:
        dense = np.linspace(snrs[0], snrs[-1], 100)
        axes.plot(dense, np.log2(1 + 10 ** (dense / 10)), label="Capacity in W", **_GUIDE)
    axes.set(xlabel="SNR [dB]", ylabel="Rate [bit/s/Hz]", ylim=(0, 1.1 * top + 0.01))
    _legend(figure, axes)


def _training(figure: Figure, assessment: Assessment) -> None:
    history, limits = assessment.subject.link._history, assessment.metrics.limits
    labels = {"rate": "Rate [bit/symbol]", "aclr_db": "ACLR [dB]", "papr_db": "PAPR [dB]"}
    changes = np.flatnonzero(np.diff(history["stage"].numpy())) + 1
    for axes, (key, label) in zip(figure.subplots(1, 3), labels.items(), strict=True):
        values = history[key].numpy()
        stride = -(-len(values) // 3000)
        axes.plot(
            np.arange(len(values))[::stride] + 1, values[::stride], color=_BLUE, linewidth=0.6
        )
        for step in changes:
            axes.axvline(step, color=_GREY, linewidth=0.5, alpha=0.6)
        limit = getattr(limits, key, None)
        if limit is not None:
            axes.axhline(limit, **_GUIDE)
        # The first steps lie far off, and would flatten the rest.
        shown = [*np.percentile(values, [2, 98]), *([] if limit is None else [limit])]
        pad = 0.3 * np.ptp(shown) + 0.05
        axes.set(xlabel="Step", ylabel=label, ylim=(min(shown) - pad, max(shown) + pad))
        axes.grid(False, axis="x")


def _legend(figure: Figure, axes: Axes) -> None:
    handles, names = axes.get_legend_handles_labels()
    figure.legend(
        handles,
        names,
        loc="outside upper center",
        ncols=3,
        frameon=False,
        columnspacing=1,
        handlelength=1.4,
    )


PLOTS = {
    "constellation": _Plot(
        "Constellation",
        "Each point with its bits. An x marks a bit that nearby points do not tell apart.",
        (7.2, 3.7),
        _constellation,
    ),
    "filters": _Plot(
        "Filters",
        "At unit energy. The receiver conjugates its filter, and does not reverse it.",
        (7.2, 2.8),
        _filters,
    ),
    "spectrum": _Plot(
        "Spectrum", "Relative to the same power spread evenly over the band.", (3.6, 2.9), _spectrum
    ),
    "ccdf": _Plot("Power CCDF", "In steady state, at 8 samples a symbol.", (3.6, 2.9), _ccdf),
    "rate": _Plot(
        "Rate against SNR",
        f"Both links stay as they were designed. Each point is at least {CURVE_SYMBOLS:,} symbols.",
        (3.6, 2.9),
        _rate,
    ),
    "training": _Plot(
        "Training",
        "Each step's estimates, not measurements. Vertical lines part the stages; the fast "
        "method's design stages show the predicted rate of their leading candidate.",
        (7.2, 2.3),
        _training,
    ),
}
