import pytest

from experiments import compare, write_report
from experiments.reports import leaderboard


@pytest.mark.slow
def test_only_a_new_result_is_drawn_again_and_the_page_is_the_same(small, tmp_path, monkeypatch):
    monkeypatch.setenv("ALLOC_ENV_CACHE", str(tmp_path))
    drawn, draw = [], leaderboard.seller_panels
    monkeypatch.setattr(leaderboard, "seller_panels", lambda *given: drawn.append(given) or draw(*given))
    boards = [compare(small, episodes=2, seed=seed, baselines=["random"]) for seed in (0, 0, 1)]
    pages = [write_report(board, tmp_path)[0].read_bytes() for board in boards]
    assert (len(drawn), pages[0]) == (2, pages[1])
