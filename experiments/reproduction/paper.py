"""The paper's printed values, by section, in its order."""

from experiments.reproduction import example, streams

SECTIONS = (
    streams.first_example,
    streams.invertibility,
    example.costs,
    example.outcomes,
    example.payoff_figure,
    example.smoothing,
    streams.negative_demand,
    streams.lead_times,
)
