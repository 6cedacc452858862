"""A seller-agent's observation and action. Both are in units of its own σ, so one policy can serve all."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from alloc_env.simulation.sellers import SellerView
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.wrappers.relay import StandIn, Wrap
from alloc_env.wrappers.trained_model import ModelPlayer, TrainedModel, wrap_of

LAGS = 16  # past orders in an observation
OTHERS = 14  # its other values
LIMIT = 10.0
REACH = 5.0  # deviations of safety stock at an action of 1


def observation_space() -> Box:
    return Box(-LIMIT, LIMIT, (OTHERS + LAGS,), np.float32)


def action_space() -> Box:
    return Box(-1.0, 1.0, (2,), np.float32)


def _sigma(view: SellerView) -> Floats:
    return view.sigma.clip(min=1e-6 * np.abs(view.mean) + 1e-12)


def _forecast(view: SellerView, fbp: Any) -> Floats:
    """Of orders over the lead time of that mode. The view's own is for the mode that it advises."""
    return np.asarray(view.forecast + view.mean * (view.costs_in(fbp).lead_time - view.costs.lead_time))


def observe(view: SellerView) -> Observations:
    """[copies, sellers, values] as `MarketEnv` lists them."""
    fbm = view.costs_in(False)
    fbp = view.costs_in(True)
    sigma = _sigma(view)
    values = [
        *(view.was_fbp, view.review, 100 / (100 + view.period), sigma / (sigma + np.abs(view.mean))),
        *((view.inventory + view.in_transit - view.forecast) / sigma, view.in_transit / sigma / LIMIT),
        *(np.log(fbm.shortage / fbm.holding), np.log(fbp.shortage / fbp.holding)),
        np.arcsinh((fbm.fulfillment - fbp.fulfillment) * view.mean / (fbp.holding * sigma)),
        *(np.log1p(fbm.lead_time), np.log1p(fbp.lead_time)),
        (view.base_stock_fbm - _forecast(view, False)) / sigma,
        (view.base_stock_fbp - _forecast(view, True)) / sigma,
        view.fbp,
    ]
    orders = (view.orders(LAGS) - view.mean[..., None]) / sigma[..., None]
    return np.concatenate([np.stack(values, axis=-1), orders], axis=-1).clip(-LIMIT, LIMIT).astype(np.float32)


def decide(view: SellerView, actions: Any) -> tuple[Floats, Bools]:
    """Base stocks and modes, from [copies, sellers, 2] actions."""
    actions = np.asarray(actions)
    shape = (*view.period.shape, 2)
    if actions.shape != shape or actions.dtype.kind not in "iuf":
        raise InputError(
            f"sellers' actions should be numbers of shape {shape}, got {actions.dtype} of {actions.shape}"
        )
    if (bad := ~(np.abs(actions) <= 1)).any():
        _, column, _ = np.argwhere(bad)[0]
        raise InputError(
            f"seller_{view.sellers[column]}'s action should be two numbers from -1 to 1, got "
            f"{actions[bad][0]}. Clip a Gaussian policy's actions"
        )
    fbp = np.where(view.review, actions[..., 1] > 0, view.fbp)
    return _forecast(view, fbp) + REACH * _sigma(view) * actions[..., 0].astype(float), fbp


class ModelSellers:
    """A `SellerPolicy` from what was trained as a seller-agent. Actions are clipped, and without noise.

    Args:
        model: It has Stable-Baselines3's `predict`, or is a function from a batch of observations to actions.
            It is played as `as_router` plays one.
        wrap: A function from one seller's environment to the one that the model was trained in.
    """

    def __init__(self, model: Any, wrap: Wrap | None = None) -> None:
        self.model = model
        env = StandIn(observation_space(), action_space())
        self.trained = TrainedModel(model, env, wrap_of(model, wrap), _are_unscaled)

    def act(self, view: SellerView) -> tuple[Floats, Bools]:
        if self not in view._kept:
            view._kept[self] = ModelPlayer(self.trained, deterministic=True)
        chosen = np.zeros((len(view._world.markets), len(view.sellers)), bool)
        chosen[view.copies] = True
        observations = observe(view).reshape(-1, OTHERS + LAGS)
        actions = view._kept[self](observations, view.period.ravel() == 0, chosen=chosen.ravel())
        return decide(view, np.clip(actions, -1, 1).reshape(*view.period.shape, -1))


def _are_unscaled(observations: Observations) -> bool:
    return bool(np.isin(observations[:, [0, 1, OTHERS - 1]], (0, 1)).all())
