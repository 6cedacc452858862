from pathlib import Path

import pytest

from alloc_env.support.errors import InputError
from experiments import output_files
from experiments.output_files import OutputFile, OutputFolder

NAMES = ["report.html", "leaderboard.csv"]
OLD_PAGE = "<h1>Routers compared</h1><footer>Made by alloc-env. This page is one file</footer>"
OLD_TABLE = "scenario,env,allocation,router,training_seed,payoff\r\n"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(text, out=".", names=NAMES, **options):
    return OutputFolder(names, out, **options).write(dict.fromkeys(names, text))["report.html"]


def visible(folder="."):
    return {path.name: path.read_text() for path in Path(folder).glob("[!.]*") if path.is_file()}


@pytest.mark.parametrize("name", NAMES)
def test_a_users_file_is_refused_before_the_work(name):
    Path(name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} was not written by alloc-env"):
        OutputFolder(NAMES, ".")
    assert [path.name for path in Path().iterdir()] == [name]


@pytest.mark.parametrize("name", NAMES)
def test_an_edit_is_kept_whether_made_before_the_work_or_during_it(name):
    write(OLD_PAGE)
    output = OutputFolder(NAMES, ".")
    Path(name).write_text(OLD_PAGE + "my note")
    with pytest.raises(InputError, match=f"{name} has been edited"):
        OutputFolder(NAMES, ".")
    with pytest.raises(InputError, match=f"{name} has been edited"):
        output.write(dict.fromkeys(NAMES, "second"))
    assert sorted(visible().values()) == [OLD_PAGE, OLD_PAGE + "my note"]


def test_a_run_takes_the_place_of_the_whole_earlier_one_but_for_what_the_user_has_touched():
    write("first", names=[*NAMES, "varied.csv", "log-a.csv"])
    Path("log-a.csv").write_text("edited")
    Path("log-b.csv").write_text("mine")
    write("second")
    assert visible() == dict.fromkeys(NAMES, "second") | {"log-a.csv": "edited", "log-b.csv": "mine"}


def test_each_setting_has_a_default_folder_of_its_own():
    pages = [
        write(f"run {k}", None, default=Path("runs"), settings=seed) for k, seed in enumerate((0, 1, 0, 1))
    ]
    assert [page.parent.name for page in pages] == ["runs", "runs-2", "runs", "runs-2"]
    pages[0].write_text("edited")
    assert write("again", None, default=Path("runs"), settings=0).parent.name == "runs-3"
    assert [page.read_text() for page in pages[:2]] == ["edited", "run 3"]


def test_a_run_without_a_record_is_moved_aside_whole():
    old = {
        "report.html": OLD_PAGE,
        "leaderboard.csv": OLD_TABLE,
        "varied.csv": "fee,router,carried_over,payoff",
    }
    for name, text in (old | {"log-mine.csv": "mine", "other.html": OLD_PAGE}).items():
        Path(name).write_text(text, newline="")
    write("new")
    assert visible() == dict.fromkeys(NAMES, "new") | {"log-mine.csv": "mine", "other.html": OLD_PAGE}
    assert {path.name: path.read_bytes().decode() for path in Path("earlier").iterdir()} == old


def test_a_write_that_was_cut_short_can_be_repeated(monkeypatch):
    def full_disk(path, content, write=output_files.write_atomically):
        if path.name == NAMES[1]:
            raise OSError("no space left")
        write(path, content)

    write("first")
    with monkeypatch.context() as patch:
        patch.setattr(output_files, "write_atomically", full_disk)
        with pytest.raises(OSError, match="no space"):
            write("second")
    write("third")
    assert visible() == dict.fromkeys(NAMES, "third")


def test_a_command_with_force_repeats_a_run_and_keeps_that_of_other_data():
    def fit(data, force=False):
        Path("sales.csv").write_text(data)
        return OutputFile([""], "shop.toml", inputs=[Path("sales.csv")], force=force)

    fit("1").write({"": "first"})
    fit("1").write({"": "again"})
    with pytest.raises(InputError, match="pass --force"):
        fit("2")
    fit("2", force=True).write({"": "forced"})
    assert visible()["shop.toml"] == "forced"


def test_a_link_that_leads_nowhere_is_kept():
    Path("report.html").symlink_to("elsewhere")
    with pytest.raises(InputError, match="no regular file"):
        write("new")
