from baselines import Random, Uniform
from experiments import compare
from experiments.reports.plots import router_colours


def test_a_router_keeps_its_colour_whatever_its_rank(small):
    boards = [
        compare(small, {"a": first(small), "b": second(small)}, episodes=2, baselines=[])
        for first, second in ((Random, Uniform), (Uniform, Random))
    ]
    assert boards[0].standings[0].name != boards[1].standings[0].name
    colours = router_colours(boards[0])
    assert colours == router_colours(boards[1])
    assert colours["a"] != colours["b"]
