"""Other sellers in a scenario: a kind by its name, or a user's policy, for all sellers or for some."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from numpy.typing import ArrayLike

from alloc_env.scenarios.scenario import Scenario
from alloc_env.scenarios.user_code import Code
from alloc_env.support.errors import InputError


class SellerPolicy(Protocol):
    """Sellers of your own, for `sellers=`. They pay for the stock that they really hold in the warehouse."""

    def act(self, view: Any) -> tuple[ArrayLike, ArrayLike]:
        """Base stocks to order up to, and whether to be in FBP, from a `SellerView`.

        It is called as a period opens, before its delivery. Each result is an array of copies × sellers, or
        one value for all. The mode counts only at reviews. With whole orders stock is never returned, so a
        base stock under what the seller has orders nothing.
        """


Kind = str | SellerPolicy | Code | None
Sellers = Kind | Mapping[int | str, Kind] | Sequence[Kind]

KINDS = {  # what each name sets, of a seller's behaviour
    "normal-rule": {"forecaster": "autoregressive", "stock_rule": "normal"},
    "informed": {"forecaster": "informed"},
    "adaptive": {"forecaster": "adaptive"},
}
KIND_NAMES = ", ".join(map(repr, KINDS))


def with_sellers(scenario: Scenario, sellers: Sellers) -> Scenario:
    """A mapping is by a seller's name or index from 0. A list has None for those who stay as they are."""
    data = scenario.model_dump()
    market = data["behaviour"]
    if isinstance(sellers, str):
        market |= KINDS.get(sellers, {})
    codes: dict[int, Code] = {}  # one for each object, however many sellers it plays
    for seller, kind in zip(data["sellers"], _each(scenario, sellers), strict=True):
        if isinstance(kind, str) and kind in KINDS:
            seller["policy"] = None
            for key, value in KINDS[kind].items():
                seller[key] = None if value == market[key] else value
        elif kind is not None:
            seller["policy"] = codes.get(id(kind)) or codes.setdefault(id(kind), _policy(kind))
    return Scenario.from_dict(data)


def _each(scenario: Scenario, sellers: Sellers) -> list[Any]:
    count = scenario.n_sellers
    if isinstance(sellers, list | tuple):
        if len(sellers) != count:
            raise InputError(f"sellers has {len(sellers)} entries, and the market has {count} sellers")
        return list(sellers)
    if not isinstance(sellers, Mapping):
        return [sellers] * count
    places: dict[Any, int] = {seller.name: n for n, seller in enumerate(scenario.sellers) if seller.name}
    kinds: list[Any] = [None] * count
    for key, kind in sellers.items():
        if key not in places and key not in range(count):
            raise InputError(
                f"sellers: {key!r} is neither a seller's name nor an index from 0 to {count - 1}"
            )
        kinds[places[key] if key in places else int(key)] = kind
    return kinds


def _policy(kind: Any) -> Code:
    code = Code.of(kind)
    if isinstance(code.live, type) or not callable(getattr(code.live, "act", None)):
        advice = f"; pass an instance, {kind.__name__}()" if isinstance(kind, type) else ""
        raise InputError(
            f"sellers should be {KIND_NAMES}, or an object with a method `act(view)`; "
            f"got {kind!r:.60}{advice}"
        )
    return code
