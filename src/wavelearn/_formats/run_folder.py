"""The folder that a run writes to."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from wavelearn._errors import InputError
from wavelearn._formats import files


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def link(self) -> Path:
        return self.path / "link.safetensors"

    @property
    def metrics(self) -> Path:
        return self.path / "metrics.json"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def checkpoint(self) -> Path:
        return self.path / "checkpoint.safetensors"

    def check_free(self, force: bool) -> None:
        """Refuse a folder that cannot take a run, or, without `force`, one that holds a result."""
        files.check_folder(self.path)
        if force:
            return
        if self.link.exists():
            raise InputError(
                f"{self.path} already holds a finished run; "
                "choose another folder, or replace it with --force"
            )
        # Beside a checkpoint, these are the first files of a run that stopped while it saved.
        if not self.checkpoint.exists():
            files.refuse_existing(self.metrics, self.report)

    @contextlib.contextmanager
    def claimed(self, force: bool) -> Iterator[None]:
        """Keep other runs out. The operating system frees the lock if this process is killed."""
        self.check_free(force)
        created = [path for path in (self.path, *self.path.parents) if not path.exists()]
        self.path.mkdir(parents=True, exist_ok=True)
        lock_path = self.path / ".lock"
        lock = FileLock(lock_path)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(f"another run is writing to {self.path}") from None
        try:
            self.check_free(force)
            for path in (self.link, self.metrics, self.report, self.checkpoint):
                for leftover in self.path.glob(f".{path.name}.*.part"):
                    leftover.unlink()
            yield
        finally:
            lock.release()
            with contextlib.suppress(OSError):
                lock_path.unlink(missing_ok=True)
                for path in created:
                    path.rmdir()  # Only succeeds if the run wrote nothing.

    def finish(self, link: bytes, metrics: str, report: str) -> None:
        """The link goes last, because it is what marks a run as finished."""
        files.write_atomically(
            {self.report: report.encode(), self.metrics: metrics.encode(), self.link: link}
        )
        self.checkpoint.unlink(missing_ok=True)


def link_file(link: files.PathLike) -> Path:
    """The link file that a user means by a run folder or by a file."""
    folder = RunFolder(Path(link))
    if not folder.path.is_dir():
        return folder.path
    if folder.link.exists():
        return folder.link
    if folder.checkpoint.exists():
        raise InputError(f"the run in {folder.path} is unfinished; repeat its command to resume it")
    raise InputError(f"{folder.path} holds no {folder.link.name}")
