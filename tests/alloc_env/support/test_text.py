import pytest

from alloc_env import InputError, load_scenario, save_scenario
from alloc_env.support.text import detect_encoding, one_line, open_text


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


def test_one_line():
    assert one_line(" \x1b[31mCafe\u0301\x1b[0m\u00a0\n Noir\x00") == "Café Noir"


@pytest.fixture
def saved(tmp_path):
    scenario = load_scenario("paper").replace(name="Café\u00a0Nord")
    save_scenario(scenario, tmp_path / "market.toml")
    return scenario, tmp_path / "market.toml", (tmp_path / "market.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_scenario_saved_on_windows(saved, encoding):
    scenario, path, text = saved
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_scenario(path) == scenario


def test_a_scenario_pasted_from_a_web_page(saved):
    scenario, path, text = saved
    path.write_text("```toml\n" + text.replace(" = ", "\u00a0= ") + "```\n", encoding="utf-8")
    assert load_scenario(path) == scenario


def test_a_guessed_code_page_draws_a_warning(saved):
    _, path, text = saved
    path.write_bytes(text.replace("Café\u00a0Nord", "Северная звезда").encode("cp1251"))
    with pytest.warns(UnicodeWarning, match="cp1251"):
        assert load_scenario(path).name == "Северная звезда"


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("name = “a”", "straight quotes"),
        ("mean = 1,5", "decimal point"),
        ("lost_sales = True  # as in Python", "true or false"),
        ("audit = { enabled = no }", "true or false"),
        ("ar = [0.2, .5]", "digit on both sides"),
        ("mean = 5.", "digit on both sides"),
        ("horizon = None", "leave the key out"),
        ("forecaster = naive", "text in quotes"),
        ('routers = ["ppo", true-blue]', "text in quotes"),
        ("scenario = ../a.toml", "text in quotes"),
        (r'scenario = "C:\Users\me\a.toml"', "single quotes"),
        (r'scenario = "markets\a.toml"', "single quotes"),
        ("mean = 1 2", r"\)$"),
        (r'name = "True, .5 \\ a" 2', r"\)$"),
        ("mean", r"\)$"),
    ],
)
def test_habits_that_break_toml_get_a_hint(tmp_path, line, hint):
    (tmp_path / "market.toml").write_text(f"[demand]\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"line 2.*{hint}"):
        load_scenario(tmp_path / "market.toml")
