import pytest

from alloc_env import InputError
from experiments.reader.decoding import detect_encoding, open_text


def decoded(data):
    return open_text(data, detect_encoding(data)).read()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, line_end):
    text = "seller,cost\nMüller – Größe,5 €\n"
    assert decoded(text.replace("\n", line_end).encode(encoding)) == text


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1251", "Продавец,Количество\nСеверная звезда,3"),
        ("cp932", "店舗,数量\nさくら商店,3"),
        ("cp1251", "Нина Белова,3"),
        ("cp1251", "МАГАЗИН,СКЛАД"),
        ("cp932", "楽天市場,ヤマダ電機"),
        ("gbk", "北京,上海,广州"),
        ("cp949", "서울,부산"),
        ("cp1253", "Αθήνα,Πάτρα"),
        ("cp1252", "“A”,‘b’,–x–y"),
        ("cp1250", "prodejce,počet\nDvořák,3\nČerný,4"),
        ("cp1254", "satıcı,adet\nŞahin Yılmaz,3"),
        pytest.param("cp1252", "2024-01-01,Zoë,£3\n" * 500, id="repeats"),
        ("cp1250", "Łódź,3\nWrocław,4"),
        ("cp1252", "¿Qué tal?,£5,3 m³,£m,Cœur"),
    ],
)
def test_code_pages_are_told_apart(encoding, text):
    assert decoded(text.encode(encoding)) == text


def test_one_western_byte_does_not_spoil_a_utf8_file():
    assert decoded("Zoë,Müller,".encode() + b"Caf\xe9") == "Zoë,Müller,Café"


def test_an_accent_far_into_the_file_is_found():
    assert decoded(b"a" * 3_000_000 + b"\xe9 ").endswith("aé ")


def test_an_unknown_encoding_is_refused():
    with pytest.raises(InputError, match="unknown encoding 'latin-99'"):
        open_text(b"", "latin-99")
