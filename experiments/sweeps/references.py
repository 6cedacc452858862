"""The references' results that ship, so that a run of the suite computes only its user's routers.

The file has a line for each cell, in the format of a sweep's result. A cell takes a line only if all its
inputs are the same, so another seed, size, scenario or shipped router is computed as usual.
"""

import lzma
from collections.abc import Iterable
from pathlib import Path

from alloc_env.support.errors import InputError
from alloc_env.support.files import write_atomically
from experiments.sweeps.cells import Cell
from experiments.sweeps.storage import FORMAT_VERSION, RESULT, StoredCell, cell_folder, digest_of, parsed

FILE = Path(__file__).with_name("references.jsonl.xz")


def shipped_results(cells: Iterable[Cell]) -> dict[Cell, StoredCell]:
    """Of those cells that have one."""
    try:
        records = [parsed(line, FILE) for line in lzma.decompress(FILE.read_bytes()).splitlines()]
    except (OSError, lzma.LZMAError, InputError) as error:
        raise InputError(
            f"the references' results in {FILE} cannot be read: install alloc-env again, or pass --recompute"
        ) from error
    known = {digest_of(each.inputs): each for each in records if each.format_version == FORMAT_VERSION}
    return {cell: record for cell in cells if (record := known.get(digest_of(cell.inputs)))}


def pack(cells: Iterable[Cell], out: Path) -> None:
    """Write those of the cells that are finished in `out` into one file there, like the one that ships."""
    paths = [cell_folder(cell, out) / RESULT for cell in cells]
    lines = b"".join(path.read_bytes() for path in paths if path.exists())
    write_atomically(out / FILE.name, lzma.compress(lines))
