"""Bytes become text in the encoding that is named or guessed, and a wrong guess does not pass in silence."""

import pandas as pd
import pytest

from alloc_env import InputError
from experiments.reader.by_period import read_orders
from experiments.reader.options import ReadOptions


def log(*names):
    days = pd.date_range("2025-01-01", periods=20).repeat(len(names))
    return pd.DataFrame({"date": days, "seller": names * 20, "quantity": 2}).to_csv(index=False)


def read(path, **options):
    return read_orders(path, ReadOptions(**options), by_seller=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_unicode_is_no_guess(save, encoding, line_end):
    orders = read(save(log("Müller", "Ōta").replace("\n", line_end).encode(encoding)))
    assert orders.units.sum().to_dict() == {"Müller": 40, "Ōta": 40}
    assert "--encoding" not in " ".join(orders.reading.lines())


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ("Müller", "Schröder", "Weiß")),
        ("cp1254", ("Öztürk", "Doğan", "Aydın")),
        ("big5", ("台北商店", "高雄商行", "台中百貨")),
        ("cp1250", ("Łódź", "Wrocław", "Gdańsk")),
        ("cp1250", ("Černý", "Růžička", "Němec")),
        ("cp1251", ("Нина Белова", "МАГАЗИН")),
        ("cp1253", ("Αθήνα", "Πάτρα")),
        ("cp932", ("楽天市場", "ヤマダ電機")),
        ("gbk", ("北京", "上海", "广州")),
        ("cp949", ("서울", "부산")),
    ],
)
def test_a_code_page_is_guessed_and_said_to_be(save, encoding, names):
    orders = read(save(log(*names).encode(encoding)))
    assert set(orders.units) == set(names)
    assert any("Guessed" in line and "--encoding" in line for line in orders.reading.lines())


@pytest.mark.parametrize(
    "names", [("Café Zoë", "Smith, Jones"), ("Muñoz", "Peña", "Ibáñez"), ("Hélène", "François", "O’Brien")]
)
def test_accents_that_fit_several_code_pages_change_no_count_and_the_option_settles_them(save, names):
    path = save(log(*names).encode("cp1252"))
    guessed = read(path)
    assert guessed.units.sum().tolist() == [40] * len(names)
    assert any("Guessed" in line and "--encoding" in line for line in guessed.reading.lines())
    assert set(read(path, encoding="cp1252").units) == set(names)


def test_an_accent_far_into_the_file_is_found(save):
    text = log("Ash", "Elm") + "2025-01-01,Ash,0\n" * 20_000 + "2025-01-02,Müller,1\n"
    assert "Müller" in read(save(text.encode("cp1252"))).units


@pytest.mark.parametrize(("start", "kind"), [(b"%PDF-1.4\n", "pdf"), (b"7z\xbc\xaf\x27\x1c\0\4", "7z")])
def test_another_format_is_named(save, start, kind):
    with pytest.raises(InputError, match=f"not a text file but .*{kind}"):
        read(save(start + log("Ash", "Elm").encode()))


def test_a_file_in_two_encodings_does_not_split_a_seller(save):
    text = log("Müller", "Schröder")
    with pytest.raises(InputError, match="joined from parts"):
        read(save(text.encode() + text.replace("2025-01", "2025-02").encode("cp1252")))


@pytest.mark.parametrize(
    ("real", "named", "message"),
    [
        ("cp1251", "utf-8", "not in utf-8"),
        ("utf-16", "cp1251", "not in cp1251"),
        ("utf-8", "ascii", "not in ascii"),
        ("utf-8", "latin-99", "unknown encoding 'latin-99'"),
    ],
)
def test_a_named_encoding_is_applied_strictly(save, real, named, message):
    with pytest.raises(InputError, match=message):
        read(save(log("Иванов", "Петров").encode(real)), encoding=named)
