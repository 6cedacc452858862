"""A `LiveRouter`'s file: safetensors that hold its arrays, the rest as JSON, and a digest of both."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray
from safetensors import SafetensorError

from alloc_env.live.plain_data import decode, digest, encode
from alloc_env.support.errors import InputError
from alloc_env.support.files import write_atomically

FORMAT = "alloc-env live router"
FORMAT_VERSION = 2  # which added the starting level, missed orders and the log's checks


def write_state(path: Path, state: dict[str, Any]) -> None:
    arrays: list[NDArray[Any]] = []
    record = {"format": FORMAT, "format_version": FORMAT_VERSION, "state": encode(state, arrays)}
    text = json.dumps(record, separators=(",", ":")).encode()
    tensors = {str(number): array for number, array in enumerate(arrays)}
    tensors |= {
        "record": np.frombuffer(text, np.uint8),
        "sha256": np.frombuffer(digest(text, arrays), np.uint8),
    }
    write_atomically(path, safetensors.numpy.save(tensors))


def read_state(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        tensors = safetensors.numpy.load(data)
        text = tensors["record"].tobytes()
        record = json.loads(text)
        version = record["format_version"] if record["format"] == FORMAT else None
    except (SafetensorError, LookupError, TypeError, ValueError):
        version = None
    if version is None:
        raise InputError(f"{path} is damaged, or is not a file that `LiveRouter.save` wrote")
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format_version {version!r}, and this alloc-env reads up to {FORMAT_VERSION}: "
            "upgrade alloc-env"
        )
    arrays = [tensors.get(str(number), np.zeros(0)) for number in range(len(tensors) - 2)]
    if "sha256" not in tensors or digest(text, arrays) != tensors["sha256"].tobytes():
        raise InputError(f"{path} is damaged: its contents do not match their checksum")
    state: dict[str, Any] = decode(record["state"], arrays)
    return state
