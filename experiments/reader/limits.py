"""How large a user's file may be, how far it may expand, and how many of its rows may be faulty."""

from alloc_env.support.errors import InputError

MAX_BYTES = 1_000_000_000
MAX_ROWS = 20_000_000
MAX_COLUMNS = 16_384
MAX_SHEET_CELLS = 20_000_000
MAX_RATIO = 100  # real tables pack to a tenth or so
MAX_UNREADABLE = 0.2  # of the rows, for each cause
FREE_FILE_BYTES = 64_000_000  # up to these sizes, the ratio does not matter
FREE_WORKBOOK_BYTES = 32_000_000


def room(size: int, free: int) -> int:
    """The bytes that a file of `size` bytes may expand to."""
    return min(max(MAX_RATIO * size, free), MAX_BYTES)


def check_rows(rows: int) -> None:
    if not rows:
        raise InputError("the table is empty")
    if rows > MAX_ROWS:
        raise InputError(f"it has over {MAX_ROWS:,} rows, the limit: sum them by day and seller first")


def check_faulty(count: int, total: int, fault: str) -> None:
    if count > min(max(MAX_UNREADABLE * total, 5), total - 1):
        raise InputError(f"{count:,} of {total:,} rows come {fault}")


def too_large(limit: int, what: str = "bytes") -> InputError:
    return InputError(
        f"the file expands to over {limit:,} {what}, which is the limit for it: "
        "save the table alone as plain CSV, and split it by date if need be"
    )
