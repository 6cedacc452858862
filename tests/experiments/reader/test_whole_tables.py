"""A table of sellers may lose no row, since that would change the market."""

from functools import partial

import pytest

from alloc_env import InputError
from experiments.fitting.costs import read_sellers
from experiments.logs.share_file import read_shares
from experiments.reader.options import ReadOptions


@pytest.mark.parametrize("read", [read_sellers, partial(read_shares, within=None)])
def test_a_name_with_an_unquoted_comma_is_refused(read, tmp_path):
    names = ["Alder", "Birch", "Cedar, Ltd", "Dogwood", "Elm"]
    rows = ["seller,holding,backorder,fulfillment,share", *(f"{name},1,9,12,0.2" for name in names)]
    (path := tmp_path / "sellers.csv").write_text("\n".join(rows))
    with pytest.raises(InputError, match="row 4 has more cells than the header"):
        read(path, ReadOptions())
