"""A restart from the log is the router that never stopped, and any other log is refused."""

import shutil
from pathlib import Path

import pytest

from alloc_env import InputError, LiveRouter
from baselines import Feedback, Uniform
from tests.alloc_env.live.shops import SHOP, events, run

STREAM = list(events(15))  # with absences and modes
SAVED = 20  # events before the save


@pytest.fixture
def shop(tmp_path):
    """The folder of a router that went on after its save, and what it decided and saw."""
    live = LiveRouter(Feedback(SHOP), SHOP, log=tmp_path / "log.csv", remember=99)
    results = run(live, STREAM[:SAVED])
    live.save(tmp_path / "state")
    return tmp_path, results + run(live, STREAM[SAVED:])


def restart(folder):
    return LiveRouter.load(folder / "state", Feedback(SHOP))


def lines_of(path):
    return path.read_bytes().splitlines(keepends=True)


def test_orders_logged_after_the_last_save_are_taken_in(tmp_path):
    stream, log = list(events(30, plain=True)), tmp_path / "shop" / "log.csv"
    stream = [(f"={event[0]}", event[1]) if isinstance(event, tuple) else event for event in stream]
    expected = run(LiveRouter(Feedback(SHOP), SHOP, log=tmp_path / "whole.csv"), stream)
    live = LiveRouter(Feedback(SHOP), SHOP, log=log)
    crash = max(k for k, event in enumerate(stream[:-5]) if isinstance(event, tuple))
    run(live, stream[:5])
    live.save(log.with_name("state"))
    run(live, stream[5 : crash + 1])
    log.write_bytes(log.read_bytes() + b"29,a row that was cut short and is longer than the rest" * 9)
    moved = log.parent.rename(tmp_path / "moved")
    with pytest.warns(UserWarning, match="unfinished row"):
        live = LiveRouter.load(moved / "state", Feedback(SHOP))
    assert run(live, stream[crash:]) == expected[crash:]
    assert (moved / "log.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_no_log_is_written_over_or_shared(tmp_path):
    log, path = tmp_path / "log.csv", tmp_path / "state"
    live = LiveRouter(Uniform(SHOP), SHOP, log=log, remember=5)
    live.save(path)
    second = LiveRouter.load(path, Uniform(SHOP))
    first = live.route("a")
    before = log.read_bytes()
    for call, cause in (
        (lambda: LiveRouter(Uniform(SHOP), SHOP, log=log), "exists already"),
        (lambda: second.route("b"), "another router has written"),
        (lambda: second.close_period(), "another router has written"),
        (lambda: live.save(log), "is the log"),
        (lambda: live.save(f"{log}.checks"), "is the log"),
    ):
        with pytest.raises(InputError, match=cause):
            call()
    assert (log.read_bytes(), sum(second.counts.values()), second.period) == (before, 0, 0)
    assert LiveRouter.load(path, Uniform(SHOP), log=tmp_path / "new.csv").counts[first] == 1
    log.rename(tmp_path / "old.csv")
    with pytest.raises(InputError, match="is gone"):
        LiveRouter.load(path, Uniform(SHOP))
    assert LiveRouter.load(path, Uniform(SHOP), log=tmp_path / "old.csv").counts[first] == 1


@pytest.mark.filterwarnings("ignore:the log .* unfinished row")
@pytest.mark.parametrize("torn", ["nothing", "check", "between", "row"])
def test_after_a_crash_in_any_call_it_goes_on_as_if_left_running(shop, torn):
    folder, expected = shop
    log, checks = folder / "log.csv", folder / "log.csv.checks"
    rows, lines = lines_of(log), checks.read_bytes().split(b"\n")
    for lost in range(1, len(STREAM) - SAVED + 1, 4):
        check = {"nothing": b"", "check": b"\n" + lines[-lost][:5]}.get(torn, b"\n" + lines[-lost])
        checks.write_bytes(b"\n".join(lines[:-lost]) + check)
        log.write_bytes(b"".join(rows[:-lost]) + rows[-lost][:-1] * (torn == "row"))
        assert run(restart(folder), STREAM[-lost:]) == expected[-lost:]
        assert lines_of(log) == rows
    assert restart(folder).observation.tolist() == expected[-1][1]


EDITS = {
    "changed": lambda first, second: [first[:-3] + b"7\r\n", second],
    "dropped": lambda first, second: [second],
    "added": lambda first, second: [first, first, second],
    "reordered": lambda first, second: [second, first],
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize(
    ("at", "cause"), [(5, "has been edited"), (-6, "did not write"), (-2, "did not write")]
)
def test_an_edited_log_is_refused_and_serves_again_once_it_is_put_back(shop, edit, at, cause):
    folder, expected = shop
    log = folder / "log.csv"
    rows = lines_of(log)
    log.write_bytes(b"".join([*rows[:at], *EDITS[edit](rows[at], rows[at + 1]), *rows[at:][2:]]))
    with pytest.raises(InputError, match=cause):
        restart(folder)
    log.write_bytes(b"".join(rows))
    assert restart(folder).observation.tolist() == expected[-1][1]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: text.replace(b"\r\n", b"\n"), "a spreadsheet"),
        (lambda text: text.replace(b",", b";"), "a spreadsheet"),
        (lambda text: text.decode().encode("utf-8-sig"), "a spreadsheet"),
        (lambda text: text[:100], "cut short"),
        (lambda text: b"", "cut short"),
        (lambda text: text + b"16,mine,North,1\r\n", "did not write"),
    ],
)
def test_a_log_that_was_saved_again_cut_or_extended_is_refused(shop, edit, cause):
    log = shop[0] / "log.csv"
    log.write_bytes(edit(log.read_bytes()))
    with pytest.raises(InputError, match=cause):
        restart(shop[0])


def test_last_rows_that_are_gone_are_reported(shop):
    log = shop[0] / "log.csv"
    log.write_bytes(b"".join(lines_of(log)[:-1]))
    with pytest.warns(UserWarning, match="lost its last rows"):
        assert restart(shop[0]).period == 14


@pytest.mark.filterwarnings("error")
def test_without_its_checks_a_log_still_gives_its_orders_and_closes(shop):
    folder, _ = shop
    (folder / "log.csv.checks").unlink()
    with pytest.warns(UserWarning, match="checks is gone"):
        live = restart(folder)
    assert live.period == 15
    live.route("next")
    assert restart(folder).counts == live.counts


@pytest.mark.filterwarnings("error", "ignore:the file is from another release")
def test_a_log_of_format_1_goes_on_and_is_checked_whole_from_the_next_save(tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "stored" / "live-v1", tmp_path, dirs_exist_ok=True)
    path, log, router = (
        tmp_path / "shop.live",
        tmp_path / "log.csv",
        Feedback(tmp_path / "scenario.toml", 2.0),
    )
    live = LiveRouter.load(path, router)
    live.route("new", available=live.sellers[:2])
    live.close_period()
    assert (LiveRouter.load(path, router).observation == live.observation).all()
    live.save(path)
    log.write_bytes(log.read_bytes().replace(b"period", b"Period"))
    with pytest.raises(InputError, match="has been edited"):
        LiveRouter.load(path, router)
