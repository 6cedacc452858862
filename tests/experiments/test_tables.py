import csv
import json
import math

from hypothesis import given
from hypothesis import strategies as st

from alloc_env.support.text import guard_cell, unguard_cell
from experiments.tables import csv_text, strict_json


@given(st.text("'=+-@ a1"))
def test_a_guarded_cell_is_no_formula_and_comes_back(text):
    assert not guard_cell(text).lstrip().startswith(tuple("=+-@"))
    assert unguard_cell(guard_cell(text)) == text


def test_csv_guards_text_and_leaves_numbers(tmp_path):
    (tmp_path / "a.csv").write_bytes(csv_text(["@name", "value"], [["=1+1", -2.5], ['Zoë, "Z"', 3]]).encode())
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [["'@name", "value"], ["'=1+1", "-2.5"], ['Zoë, "Z"', "3"]]


def test_json_is_ascii_and_has_null_for_what_is_not_finite():
    text = strict_json({"σ": (-math.inf, 0.1), "rows": [{"a": math.nan, "b": "NaN"}]})
    assert text.isascii()
    assert json.loads(text) == {"σ": [None, 0.1], "rows": [{"a": None, "b": "NaN"}]}
