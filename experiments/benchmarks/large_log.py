"""Time and memory of `alloc-env audit` on a large order log, and on a tenth of it."""

import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from alloc_env.support.files import errors_naming

ORDERS_A_DAY = 2500
MIN_DAYS = 50
_CHUNK = 100_000

# The command, with its process's peak memory at the end of standard error.
_PROGRAM = f"""
import sys
from {__name__} import _peak_mb
from experiments.cli import main
try:
    main()
finally:
    print(_peak_mb(), file=sys.stderr)
"""


@dataclass(frozen=True)
class AuditCost:
    """One run of the whole command, from starting Python to writing the report."""

    rows: int
    sellers: int
    seconds: float
    peak_mb: float  # resident; NaN on Windows


@dataclass(frozen=True)
class LogAuditBenchmark:
    full: AuditCost
    tenth: AuditCost
    start_up: AuditCost  # a log so small that only the fixed cost shows


def benchmark_log_audit(rows: int = 5_000_000, sellers: int = 100, seed: int = 0) -> LogAuditBenchmark:
    """Audit generated logs of three sizes, each in a new process."""
    with tempfile.TemporaryDirectory() as folder:
        small = min(rows, 20 * sellers)
        _measure(Path(folder), small, sellers, seed)  # compiles the auditor if no cache has it
        return LogAuditBenchmark(
            *(_measure(Path(folder), n, sellers, seed) for n in (rows, rows // 10, small))
        )


def _write_orders(path: Path, rows: int, sellers: int, seed: int) -> None:
    """A row for each order, unsorted and stamped to the second, as a shop's export is."""
    rng = np.random.default_rng(seed)
    seconds = 86_400 * max(rows // ORDERS_A_DAY, MIN_DAYS)
    with errors_naming(path), path.open("w", encoding="utf-8") as file:
        file.write("order_id,ordered_at,seller,quantity\n")
        for first in range(0, rows, _CHUNK):
            n = min(_CHUNK, rows - first)
            times = (np.datetime64("2020-01-01T00:00:00") + rng.integers(seconds, size=n)).astype(str)
            columns = (times, rng.integers(1, sellers + 1, n), rng.integers(1, 5, n))
            orders = enumerate(zip(*(column.tolist() for column in columns), strict=True), start=first + 1)
            file.writelines(f"{i},{when},Seller {who},{units}\n" for i, (when, who, units) in orders)


def _measure(folder: Path, rows: int, sellers: int, seed: int) -> AuditCost:
    log = folder / "orders.csv"
    _write_orders(log, rows, sellers, seed)
    command = [sys.executable, "-c", _PROGRAM, "audit", str(log), "--json"]
    start = time.perf_counter()
    run = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", errors="replace")
    seconds = time.perf_counter() - start
    if not run.stdout or json.loads(run.stdout)["reading"]["rows_used"] != rows:
        raise RuntimeError(f"the audit did not read all {rows:,} rows:\n{run.stderr}")
    return AuditCost(rows, sellers, seconds, float(run.stderr.split()[-1]))


def _peak_mb() -> float:
    if sys.platform == "win32":
        return float("nan")
    if sys.platform == "linux":  # there, getrusage would also count the parent's memory before the exec
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
