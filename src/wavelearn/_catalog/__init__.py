"""The links that come with the package. scripts/make_catalog.py makes them."""

import json
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parent
INDEX = FOLDER / "index.json"


def catalog() -> list[dict[str, Any]]:
    """The ready links. Each has its `name`, its `command`, and the keys of its `Metrics`."""
    return list(json.loads(INDEX.read_text(encoding="utf-8")))


def link_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.safetensors"))}
