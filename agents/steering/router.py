"""The router that PPO learned on Steering-v0. Acting needs no torch."""

from agents.neural.network import Activation, Network
from agents.neural.router import MLP_LAYERS
from agents.runs import Run, Weights
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.steering.helm import action_space
from alloc_env.steering.router import SteeringRouter
from alloc_env.support.arrays import Observations
from alloc_env.task import EnvKind


class SteeredRouter(SteeringRouter):
    """It acts in either environment, with its policy's mean: the rule has randomness of its own."""

    def __init__(
        self,
        run: Run,
        weights: Weights,
        scenario: Scenario | None = None,
        seed: int | None = None,
        env: EnvKind | None = None,
        allocation: Allocation | None = None,
    ) -> None:
        self.run, self.weights = run, weights
        layers = [(weights[f"policy.{name}.weight"], weights[f"policy.{name}.bias"]) for name in MLP_LAYERS]
        lots = run.task.per_order or run.settings.algorithm == "general"
        if len(layers[0][1]) != run.settings.hidden or layers[-1][1].shape != action_space(lots).shape:
            raise ValueError("the weights are not those of the run's network")
        self.transfers = run.settings.algorithm == "general"
        self.network = Network(layers, Activation.TANH)
        market, env, allocation = scenario or run.scenario, env or run.env, allocation or run.allocation
        super().__init__(self._mean, market, env=env, allocation=allocation, lots=lots, seed=seed)

    def _mean(self, features: Observations) -> Observations:
        return self.network(features.T).T
