"""A user's file as rows or columns of text, whatever its format or packing."""

import re
from pathlib import Path

from alloc_env.support.errors import InputError
from experiments.reader.archives import ZIP, unpack
from experiments.reader.grids import Grid
from experiments.reader.limits import MAX_BYTES
from experiments.reader.options import ReadOptions
from experiments.reader.records import Records, parquet_records
from experiments.reader.text_files import open_text_file
from experiments.reader.workbooks import XLS, open_sheets

_OTHER_FORMATS = {
    rb"%PDF": "a PDF",
    rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|(?s:.{257})ustar": "an archive other than zip",
}


def open_source(path: Path, options: ReadOptions) -> list[Grid] | Records:
    """What a file holds, told by its content and not by its extension."""
    try:
        if (size := path.stat().st_size) > MAX_BYTES:
            raise InputError(f"the file has {size:,} bytes, and the limit is {MAX_BYTES:,}: split it by date")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    data, layers, sheet = unpack(data, options.sheet)
    for start, kind in _OTHER_FORMATS.items():
        if re.match(start, data):
            raise InputError(f"this is {kind}: save the table as CSV or xlsx")
    found: list[Grid] | Records
    if data.startswith((ZIP, XLS)):
        found = open_sheets(data, sheet, size)
    elif data.startswith(b"PAR1"):
        found = parquet_records(data, options.encoding)
    else:
        found = open_text_file(data, options.encoding)
    if isinstance(found, Records):
        return found._replace(form=", ".join([found.form, *layers[::-1]]))
    return [grid._replace(form=", ".join([grid.form, *layers[::-1]])) for grid in found]
