import pytest


@pytest.mark.parametrize(("line", "flag"), [("--help", "--version"), ("compare --help", "--pretrained")])
def test_a_flag_is_shown_without_a_value(command, line, flag):
    shown = command(line)
    assert (flag in shown, "bool" in shown.lower()) == (True, False)
