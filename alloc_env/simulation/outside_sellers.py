"""Ask users' sellers between two calls to the core, which never calls back into Python."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alloc_env.core.answers import Shown, show, take_answers
from alloc_env.core.compiling.jit import bind
from alloc_env.core.compiling.references import refer
from alloc_env.core.state import Outcome, Wait, World
from alloc_env.scenarios.limits import MAX_UNITS
from alloc_env.scenarios.scenario import Scenario
from alloc_env.scenarios.user_code import Code, UserCodeError
from alloc_env.simulation.seller_view import SellerView
from alloc_env.support.arrays import Bools, Floats, Ints

Answer = tuple[Floats, Bools]


class OutsideSellers:
    """The sellers of a world that a user's code plays, by the code that plays them."""

    def __init__(self, scenario: Scenario, world: World, example: Outcome) -> None:
        self.world, self.reference, none = world, refer(world), np.zeros(0, np.int64)
        self._show = bind(show, self.reference, none, none, np.zeros((0, 0, 0)))
        answer = np.zeros((0, 0)), np.zeros((0, 0), bool)
        self._take = bind(take_answers, self.reference, none, *answer, world.finished, example)
        self._kept: dict[Any, Any] = {}
        self.groups = [
            (code, np.flatnonzero([seller.policy is code for seller in scenario.sellers]))
            for code in scenario.user_code["sellers"]
        ]

    @property
    def waiting(self) -> Ints:
        """The copies whose period is planned, and not yet stocked."""
        return np.flatnonzero(self.world.markets["waits"] == Wait.ANSWERS.value)

    def view(self, copies: Ints, sellers: Ints) -> SellerView:
        shown = np.empty((len(Shown), len(copies), len(sellers)))
        self._show(self.reference, _indices(copies), _indices(sellers), shown)
        return SellerView(self.world, copies, sellers, shown, self._kept)

    def ask(self, copies: Ints) -> Answer:
        """[copies, N] base stocks and modes, from each policy for its own sellers."""
        shape = (len(copies), len(self.world.traits))
        base_stock, fbp = np.zeros(shape), np.zeros(shape, bool)
        self.world.notes[copies[self.world.markets["period"][copies] == 0]] = 0.0
        for code, sellers in self.groups:
            view, columns = self.view(copies, sellers), sellers if len(sellers) < shape[1] else slice(None)
            base_stock[:, columns], fbp[:, columns] = _answer_of(code, view)
            if "notes" in vars(view):
                self.world.notes[copies[:, None], sellers] = view.notes
        return base_stock, fbp

    def take(self, copies: Ints, answer: Answer, starting: Bools, outcome: Outcome) -> bool:
        """Stock the copies. Returns whether some period has no orders, and waits to be closed."""
        base_stock, fbp = np.ascontiguousarray(answer[0], float), np.ascontiguousarray(answer[1], bool)
        return bool(self._take(self.reference, _indices(copies), base_stock, fbp, starting, outcome))


def _indices(values: Ints) -> Ints:
    return np.ascontiguousarray(values, np.int64)


def _answer_of(code: Code, view: SellerView) -> Answer:
    place = {"period": view.period.copy(), "seller": np.broadcast_to(view.sellers.copy(), view.period.shape)}
    with code.blamed("the seller policy"):
        answer = code.live.act(view)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise UserCodeError(f"should return (base_stock, fbp), and returned {type(answer).__name__}")
        return checked(answer[0], answer[1], place)


def checked(base_stock: Any, fbp: Any, place: Mapping[str, Ints]) -> Answer:
    """Both as copies × sellers. `place` has arrays of that shape, which say where a bad value is."""
    shape = place["period"].shape
    stocks, modes = _shaped("base_stock", base_stock, shape), _shaped("fbp", fbp, shape)
    for name, values, good, expected in (
        ("base_stock", stocks, np.abs(stocks) <= MAX_UNITS, f"a number within ±{MAX_UNITS:.0e}"),
        ("fbp", modes, (modes == 0) | (modes == 1), "true or false"),
    ):
        if not good.all():
            where = ", ".join(f"{key} {indices[~good][0]}" for key, indices in place.items())
            raise UserCodeError(f"gave {name} {values[~good][0]} ({where}), which should be {expected}")
    return stocks.astype(float, order="C"), modes.astype(bool, order="C")


def _shaped(name: str, values: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    """One value may stand for all. No other shape is broadcast, as a row may be meant for either axis."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or array.shape not in ((), shape):
        raise UserCodeError(
            f"should give {name} as numbers of shape {shape}, copies × sellers, and gave {array.dtype} of "
            f"shape {array.shape}"
        )
    return np.broadcast_to(array, shape)
