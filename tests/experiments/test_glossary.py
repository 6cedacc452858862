from baselines import Uniform
from experiments.glossary import describe, terms_in


def test_the_terms_of_a_text_include_those_that_their_meanings_use():
    assert list(terms_in("FBM")) == ["FBM"]
    assert list(terms_in("Regret")) == ["FBM", "FBP", "regret", "adaptive seller"]
    assert terms_in("a refined list") == {}


def test_a_router_is_described_by_its_own_docstring_and_not_by_its_parents():
    class Documented(Uniform):
        """
        A sentence on
        two lines.

        Details.
        """

    class Bare(Uniform):
        pass

    assert describe(Documented()) == "A sentence on two lines."
    assert describe(Bare()) == "A router of the class Bare, which has no docstring."
