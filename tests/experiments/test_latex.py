import re
import shutil
import subprocess
from dataclasses import replace

import pytest

from alloc_env import InputError
from experiments import compare, vary
from experiments.latex import escaped, tabular
from experiments.scoring.ranking.suite_scores import SuiteScores, TaskScores

HOSTILE = [
    "a_b & 50% {x}",
    r"\input{nothing} \end{tabular}",
    "$x^2$ #1 ~ \\",
    "[1cm] * } {",
    '<a|b> "c" `d\' --e !`',
    "^^5cbye\nsecond line\x00",
    "Zoë Dąbrowska σ 北京 😀",
]


@pytest.fixture(scope="module")
def board(small):
    """The even split, and the random router under each hostile name. One of those has no rank."""
    real = compare(small.replace(name="50% & \\bye\n}"), episodes=4, baselines=["uniform", "random"])
    uniform, random = real.results
    results = [uniform, *(replace(random, name=name) for name in HOSTILE)]
    results[1] = replace(results[1], evaluation=replace(random.evaluation, verdict="violation"))
    return type("Board", (type(real),), {"ceiling": 1e3})(real.task, results, 0)


def test_special_signs_are_text():
    assert escaped("a_b & 50% {x}") == r"a\_b \& 50\% \{x\}"
    assert escaped("\\n -- é σ 北") == r"\textbackslash{}n -{}- é $\sigma$ {[}U+5317{]}"


def test_figures_are_flush_right_with_minus_signs():
    lines = tabular([["name", "gain"], ["a-1", "-1.5 ± 0.2"], ["b", ""]], ["A note"]).splitlines()
    assert lines[:2] == ["% A note", r"\begin{tabular}{lr}"]
    assert lines[5] == r"a-1 & $-$1.5 $\pm$ 0.2 \\"


def test_a_leaderboard_has_a_row_for_each_router_and_the_columns_asked_for(board):
    rows = [line for line in board.to_latex().splitlines() if line.endswith(r"\\")]
    assert len(rows) == 2 + len(HOSTILE)
    assert {len(re.findall(r"(?<!\\)&", row)) for row in rows} == {6}
    assert rf"uniform & {board['uniform'].sigma:.4g} \\" in board.to_latex(["router", "σ"])
    assert r"% a\_b \& 50\% \{x\} is not ranked" in board.to_latex()
    with pytest.raises(InputError, match="welfare"):
        board.to_latex(["wellfare"])


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_every_table_compiles_without_a_package_whatever_the_names(board, small, tmp_path):
    scores = SuiteScores([TaskScores("a", board, {})], ["uniform", *HOSTILE])
    varied = vary(small, {"demand.ar": [[0.1], [0.2]]}, episodes=4, baselines=["uniform"])
    signs = "".join(map(chr, [*range(0x500), *range(0x2000, 0x2300)]))
    every_sign = tabular([["signs"], *([signs[k : k + 8]] for k in range(0, len(signs), 8))], [signs])
    tables = [board.to_latex(), board.to_latex(board.rows()[0]), scores.to_latex(), varied.to_latex()]
    document = [r"\documentclass{article}\begin{document}", *tables, every_sign, r"\end{document}"]
    (tmp_path / "paper.tex").write_text("\n\n".join(document), encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace", check=False)
    assert done.returncode == 0, done.stdout[-1000:]
    assert "Missing character" not in (tmp_path / "paper.log").read_text(errors="replace")
