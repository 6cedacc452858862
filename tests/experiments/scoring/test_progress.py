from functools import partial

import experiments


def test_a_comparison_reports_progress_only_on_request(small, capsys):
    compare, seen = partial(experiments.compare, small, episodes=2, baselines=["uniform", "random"]), []
    compare()
    assert "%" not in capsys.readouterr().err
    compare(progress=True)
    assert "random: 100 %" in capsys.readouterr().err
    compare(progress=lambda *report: seen.append(report))
    assert [name for name, done in seen if done == 1] == ["uniform", "random"]
