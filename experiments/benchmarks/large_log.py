"""Time and memory of `alloc-env audit` on a large order log, and on a tenth of it."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from alloc_env.support.files import errors_naming

ORDERS_A_DAY = 2500
MIN_DAYS = 50
SELLERS = 100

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


def benchmark_log_audit(rows: int) -> list[dict[str, float]]:
    """The cost of that many rows, of a tenth, and of so few that only the fixed cost shows."""
    few = 20 * SELLERS
    with tempfile.TemporaryDirectory() as folder:
        costs = [audit_cost(Path(folder, "orders.csv"), size) for size in (few, rows, rows // 10, few)]
    return costs[1:]  # the first run may have compiled the auditor


def audit_cost(log: Path, rows: int) -> dict[str, float]:
    """Write a log and audit it, from starting Python to writing the report. Memory is NaN on Windows."""
    with errors_naming(log):
        _orders(rows).to_csv(log, index_label="order_id")
    command = [sys.executable, "-c", _PROGRAM, "audit", str(log), "--json"]
    start = time.perf_counter()
    run = subprocess.run(command, cwd=log.parent, capture_output=True, encoding="utf-8", errors="replace")
    seconds = time.perf_counter() - start
    if not run.stdout or json.loads(run.stdout)["reading"]["rows_used"] != rows:
        raise RuntimeError(f"the audit did not read all {rows:,} rows:\n{run.stderr}")
    return {"rows": rows, "sellers": SELLERS, "seconds": seconds, "peak_mb": float(run.stderr.split()[-1])}


def _orders(rows: int) -> pd.DataFrame:
    """A row for each order, unsorted and stamped to the second, as a shop's export is."""
    rng = np.random.default_rng(0)
    seconds = 86_400 * max(rows // ORDERS_A_DAY, MIN_DAYS)
    return pd.DataFrame({
        "ordered_at": np.datetime64("2020-01-01T00:00:00") + rng.integers(seconds, size=rows),
        "seller": "Seller " + pd.Series(rng.integers(SELLERS, size=rows)).astype(str),
        "quantity": rng.integers(1, 5, rows),
    })  # fmt: skip


def _peak_mb() -> float:
    if sys.platform == "win32":
        return float("nan")
    if sys.platform == "linux":  # there, getrusage would also count the parent's memory before the exec
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
