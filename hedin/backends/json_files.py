"""JSON that people can read, although it holds long arrays."""

import json
from pathlib import Path
from typing import Any

from hedin.backends.checkpoints import replacing


def write_json(file: Path, content: dict[str, Any]) -> None:
    """With one line for each row of an array. An interrupted write leaves the old file whole."""
    with replacing(file) as unfinished:
        unfinished.write_text(_text(content, "\n") + "\n", encoding="utf-8")


def _text(value: Any, margin: str) -> str:
    inner = margin + " "
    if isinstance(value, dict) and value:
        items = (f"{inner}{json.dumps(name)}: {_text(own, inner)}" for name, own in value.items())
        return f"{{{','.join(items)}{margin}}}"
    if isinstance(value, list) and value and isinstance(value[0], list | dict):
        return f"[{','.join(inner + json.dumps(row, allow_nan=False) for row in value)}{margin}]"
    return json.dumps(value, allow_nan=False)
