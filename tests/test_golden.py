"""Built-in scenarios play as they did in the release that brought them."""

import pytest

from tests import golden


@pytest.mark.parametrize(("name", "kind"), golden.CASES_OF_1_2)
def test_adaptive_sellers_and_counts_play_as_in_release_1_2(name, kind):
    golden.check(name, kind)
