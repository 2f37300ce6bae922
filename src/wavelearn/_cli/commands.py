"""The commands. Values stay text until the library parses them, so both refuse the same things."""

import sys
import warnings
from json import dumps
from pathlib import Path
from typing import Annotated, Any

import typer

import wavelearn as wl
from wavelearn import _sizes, _summary, _units
from wavelearn._channel_choice import ChannelChoice
from wavelearn._cli.output import print_inspection, print_metrics, print_warnings, progress_display
from wavelearn._errors import checked
from wavelearn._formats.container import LINK
from wavelearn._formats.run_folder import RunFolder, link_file
from wavelearn._offsets import parsed_offsets

LIMITS_NOT_MET = 3

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


_Text = str | None
_Link = Annotated[Path, typer.Argument(metavar="LINK", help="A run folder, or its link file.")]
_Folder = Annotated[Path, _option("DIR", "The run folder to write.")]
_Force = Annotated[bool, typer.Option("--force", help="Replace what is already there.")]
_Channel = Annotated[_Text, _option("NAME|FILE", "awgn, umi, uma, rma, tdl-a to tdl-e, or a file.")]
_Carrier = Annotated[_Text, _option("HZ", "Of a 3GPP model. Default 3.5GHz.")]
_DelaySpread = Annotated[_Text, _option("TIME", "Of a TDL model. Default 100ns.")]
_DelayUnit = Annotated[_Text, _option("s|ms|us|ns|ps", "Of a channel file that does not say.")]
_Json = Annotated[bool, typer.Option("--json", help="Print JSON instead.")]
_Span = Annotated[_Text, _option("SYMBOLS", "The pulse's length D, 2 to 128. Default 32.")]
_Bandwidth = Annotated[_Text, _option("HZ", "The channel's width W. Default 5MHz.")]
_SymbolRate = Annotated[_Text, _option("HZ", "From W/4 to 2W. Default W.")]
_BlockLength = Annotated[_Text, _option("SYMBOLS", "16 to 16384. Default 1000.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"wavelearn {wl.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Learn radio waveforms under limits on leakage (ACLR) and peak power (PAPR)."""


@app.command()
def learn(
    out: _Folder,
    spec_file: Annotated[
        Path | None,
        typer.Argument(metavar="[SPEC.toml]", help="The same settings; flags override it."),
    ] = None,
    aclr: Annotated[_Text, _option("DB", "The leakage limit; 30 and -30 are the same.")] = None,
    papr: Annotated[_Text, _option("DB", "The peak-power limit.")] = None,
    snr: Annotated[_Text, _option("DB", "One SNR, or a range such as 5:20. Default 10.")] = None,
    papr_probability: Annotated[
        _Text, _option("P", "How often the power may exceed the limit. Default 1e-4.")
    ] = None,
    channel: _Channel = None,
    carrier: _Carrier = None,
    delay_spread: _DelaySpread = None,
    delay_unit: _DelayUnit = None,
    pilots: Annotated[_Text, _option("N", "A block. Default 32 on multipath, else 0.")] = None,
    users: Annotated[_Text, _option("1|2", "Transmitters that share the band. Default 1.")] = None,
    weight: Annotated[_Text, _option("W", "Of user 0's log rate, in (0, 1). Default 0.5.")] = None,
    bandwidth: _Bandwidth = None,
    symbol_rate: _SymbolRate = None,
    bits: Annotated[_Text, _option("K", "Bits a symbol, 1 to 8. Default 4.")] = None,
    span: _Span = None,
    harmonics: Annotated[_Text, _option("S", "The pulse's S. Default 100 at span 32.")] = None,
    rx_span: Annotated[_Text, _option("SYMBOLS", "The receive filter's own span.")] = None,
    rx_harmonics: Annotated[_Text, _option("S", "The receive filter's own S.")] = None,
    block_length: _BlockLength = None,
    method: Annotated[_Text, _option("fast|paper", "Default fast.")] = None,
    receiver: Annotated[
        _Text, _option("unrolled|resnet", "Default unrolled, or resnet for the paper's method.")
    ] = None,
    resnet_width: Annotated[_Text, _option("N", "The ResNet's channels. Default 256.")] = None,
    resnet_dilations: Annotated[_Text, _option("LIST", "One a block. Default 3,6,6,3.")] = None,
    steps: Annotated[_Text, _option("N", "Steps of end-to-end training.")] = None,
    seed: Annotated[_Text, _option("N", "The same seed gives the same link. Default 0.")] = None,
    device: Annotated[_Text, _option("cpu|cuda", "Where to train. Default cpu.")] = None,
    force: _Force = False,
) -> None:
    """Learn the link with the highest rate under the limits.

    After an interruption, the same command resumes. Exits 3 if a limit cannot be met.
    """
    flags = _given(locals(), but={"out", "spec_file", "force"})
    spec = wl.Spec.from_file(spec_file, **flags) if spec_file else wl.Spec(**flags)
    folder = RunFolder(out)
    folder.check_free(force)
    _check_channel(spec.channel)
    with progress_display() as progress, warnings.catch_warnings():
        # The metrics repeat both kinds.
        warnings.simplefilter("ignore", wl.LimitsWarning)
        warnings.simplefilter("ignore", wl.ChannelWarning)
        wl.learn(spec, out=out, force=force, progress=progress)
    metrics = wl.Metrics.model_validate_json(folder.metrics.read_bytes())
    print_warnings(metrics)
    print_metrics(metrics)
    if not metrics.limits_met:
        causes = _summary.missed(metrics.violations)
        print(f"error: {causes} That attempt is saved in {out}.", file=sys.stderr)
        raise typer.Exit(LIMITS_NOT_MET)
    print(f"Saved in {out}; open {folder.report}")


@app.command()
def build(
    constellation: Annotated[str, _option("NAME", "Such as qam16, psk8, apsk32 or apsk8+8.")],
    pulse: Annotated[str, _option("rrc:ROLLOFF", "Such as rrc:0.25.")],
    out: _Folder,
    window: Annotated[
        _Text, _option("NAME", "blackman (default), hann, hamming, kaiser:BETA or none.")
    ] = None,
    span: _Span = None,
    receiver: Annotated[
        _Text, _option("NAME", "matched (default), matched-isi or unrolled.")
    ] = None,
    bandwidth: _Bandwidth = None,
    symbol_rate: _SymbolRate = None,
    block_length: _BlockLength = None,
    force: _Force = False,
) -> None:
    """Make a conventional link from a standard constellation and a windowed RRC."""
    flags = _given(locals(), but={"out", "force"})
    folder = RunFolder(out)
    folder.check_free(force)
    for name in flags.keys() & {"span", "block_length"}:
        checked(name, getattr(_sizes, name), flags[name])
    for name in flags.keys() & {"bandwidth", "symbol_rate"}:
        checked(name, _units.hertz, flags[name])
    print_metrics(wl.save_run(wl.build(**flags), out, force=force))
    print(f"Saved in {out}; open {folder.report}")


@app.command()
def evaluate(
    link: _Link,
    snr: Annotated[
        _Text, _option("DB", "Such as 5,10,15 or 5:20. Default: the link's own.")
    ] = None,
    channel: _Channel = None,
    carrier: _Carrier = None,
    delay_spread: _DelaySpread = None,
    delay_unit: _DelayUnit = None,
    phase_offset: Annotated[_Text, _option("DEG", "Of user 1, such as 5,10.")] = None,
    timing_offset: Annotated[_Text, _option("SYMBOLS", "How late user 1 is.")] = None,
    power_offset: Annotated[_Text, _option("DB", "How much stronger user 1 is.")] = None,
    symbols: Annotated[str, _option("N", "Symbols to simulate at each SNR. Default 2e6.")] = str(
        _sizes.DEFAULT_SYMBOLS
    ),
    seed: Annotated[str, _option("N", "Of the simulated bits and noise. Default 0.")] = "0",
    json: _Json = False,
) -> None:
    """Measure a link's leakage, peak power and rate on oversampled samples."""
    flags = _given(locals(), but={"link", "snr", "symbols", "seed", "json"})
    snrs = None if snr is None else checked("snr", _units.snr_list, snr)
    count, start = checked("symbols", _sizes.symbols, symbols), checked("seed", _sizes.seed, seed)
    parsed_offsets(
        phase_offset=phase_offset, timing_offset=timing_offset, power_offset=power_offset
    )
    metrics = wl.evaluate(_opened(link, channel), snrs, symbols=count, seed=start, **flags)
    print_warnings(metrics)
    if json:
        print(metrics.to_json(), end="")
        return
    print_metrics(metrics)
    for violation in metrics.violations:
        print(f"Not met: {violation.message}")


@app.command()
def report(
    link: _Link,
    out: Annotated[Path, _option("PATH", "The page, or a folder for the figures.")],
    format: Annotated[str, _option("html|pdf|png|svg", "Default html.")] = "html",
    channel: _Channel = None,
    force: _Force = False,
) -> None:
    """Write a link's report again, or its figures as files."""
    kind = checked("format", _sizes.report_formats, format)
    opened = _opened(link, channel)
    for path in wl.report(opened, out, format=kind, channel=channel, force=force):
        print(path)


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A channel file.")],
    delay_unit: _DelayUnit = None,
    json: _Json = False,
) -> None:
    """Say what is read from a file."""
    found = wl.inspect(file, delay_unit=delay_unit)
    if json:
        print(dumps(found, indent=2))
    else:
        print_inspection(found)


def _check_channel(channel: str) -> None:
    choice = ChannelChoice.parsed(channel)
    if choice.is_file:
        choice.existing_file()


def _given(arguments: dict[str, Any], but: set[str]) -> dict[str, Any]:
    return {key: value for key, value in arguments.items() if key not in but and value is not None}


def _opened(link: Path, channel: str | None) -> "wl.Link":
    """The link; a wrong file or channel is refused before the wait for PyTorch."""
    if channel is not None:
        _check_channel(channel)
    LINK.metadata(link_file(link))
    return wl.load(link)
