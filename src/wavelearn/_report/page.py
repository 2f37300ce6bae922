"""The report: one HTML file that needs no network, or its figures as files."""

import base64
from importlib import resources
from pathlib import Path

import jinja2

from wavelearn._channels.base import Channel
from wavelearn._errors import checked
from wavelearn._evaluation.evaluate import Assessment, assess, source_for
from wavelearn._formats import files
from wavelearn._formats.link_file import receiver_record
from wavelearn._link import Link
from wavelearn._metrics import baseline, comparison
from wavelearn._report.figures import PLOTS, pictures
from wavelearn._sizes import report_formats
from wavelearn._version import __version__


def report(
    link: Link,
    out: files.PathLike,
    *,
    format: str = "html",
    channel: Channel | files.PathLike | None = None,
    force: bool = False,
) -> list[Path]:
    """Measure a link, write its report, and return the files written.

    For `html`, `out` is the page. For `pdf`, `png` or `svg`, it is a folder that gets one file for
    each figure. Existing files are replaced only with `force`.
    """
    kind, path = checked("format", report_formats, format), Path(out)
    targets = [path] if kind == "html" else [path / f"{name}.{kind}" for name in PLOTS]
    files.check_folder(targets[0].parent)
    if not force:
        files.refuse_existing(*targets)
    assessment = assess(link, source_for(link, channel))
    if kind == "html":
        contents = {path: render(assessment).encode()}
    else:
        contents = {path / f"{one.name}.{kind}": one.data for one in pictures(assessment, kind)}
    files.write_atomically(contents)
    return list(contents)


def render(assessment: Assessment) -> str:
    link, metrics = assessment.subject.link, assessment.metrics
    settings = link.spec.model_dump(exclude_none=True) if link.spec else {}
    record = receiver_record(link.receiver)
    settings |= {
        "channel": metrics.channel,
        "receiver": record.get("class", record["kind"]),
        "bits": link.bits_per_symbol,
        "span": link.span,
        "bandwidth": f"{link.bandwidth / 1e6:.6g} MHz",
        "symbol_rate": f"{link.symbol_rate / 1e6:.6g} MBd",
    }
    if record["kind"] != "resnet":
        settings = {key: value for key, value in settings.items() if not key.startswith("resnet")}
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
    page: str = template.render(
        metrics=metrics,
        baseline=baseline(metrics),
        rows=comparison(metrics),
        pictures=[
            (one, base64.b64encode(one.data).decode()) for one in pictures(assessment, "svg")
        ],
        settings=settings,
        version=__version__,
    )
    return page
