import pytest

from alloc_env import InputError, load_scenario, save_scenario
from alloc_env.support.text import one_line


def test_one_line():
    assert one_line(" \x1b[31mCafe\u0301\x1b[0m\u00a0\n Noir\x00") == "Café Noir"


@pytest.fixture
def saved(tmp_path):
    scenario = load_scenario("paper").replace(name="Café\u00a0Nord")
    save_scenario(scenario, tmp_path / "market.toml")
    return scenario, tmp_path / "market.toml", (tmp_path / "market.toml").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::UnicodeWarning")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_scenario_saved_on_windows(saved, encoding):
    scenario, path, text = saved
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_scenario(path) == scenario


def test_a_scenario_pasted_from_a_web_page(saved):
    scenario, path, text = saved
    path.write_text("```toml\n" + text.replace(" = ", "\u00a0= ") + "```\n", encoding="utf-8")
    assert load_scenario(path) == scenario


def test_a_file_that_is_no_text_is_named(tmp_path):
    (tmp_path / "market.toml").write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match=r"market\.toml is not text .*save it as UTF-8"):
        load_scenario(tmp_path / "market.toml")


def test_a_guessed_code_page_draws_a_warning(saved):
    _, path, text = saved
    path.write_bytes(text.replace("Café\u00a0Nord", "さくら商店").encode("cp932"))
    with pytest.warns(UnicodeWarning, match="(?i)cp932"):
        assert load_scenario(path).name == "さくら商店"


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
