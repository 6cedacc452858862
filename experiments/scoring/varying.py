"""`vary`: a comparison at each value of some settings."""

import difflib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import TYPE_CHECKING, Any, Unpack, get_args

from boltons.iterutils import redundant, same

from alloc_env import theory
from alloc_env.envs.single import plain
from alloc_env.scenarios import Parts, ScenarioLike
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.support.errors import InputError
from alloc_env.support.intervals import mean_interval
from alloc_env.support.progress import Progress, reporter
from alloc_env.support.settings import Settings
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.relay import Wrap
from experiments.scoring.judge.evaluation import EPISODES, check_size
from experiments.scoring.play.entrants import Deferred, Entrant, by_name, carried_over, naming
from experiments.scoring.play.snapshots import running
from experiments.scoring.play.user_code import is_maker, scored_task
from experiments.scoring.ranking.comparison import compare, trained_in
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.scoring.ranking.standings import answer_cells, payoff_cells
from experiments.tables import Cells, Table, flat, with_margin

if TYPE_CHECKING:
    import pandas as pd

FIGURES = (  # of a router, in the CSV file
    "carried_over", "payoff", "payoff_ci", "seller_profit", "seller_profit_ci", "answered_payoff",
    "sellers_gain", "rank", "verdict", "uses_tolerance", "unranked_because", "counted_payoff",
    "counted_payoff_ci", "platform_payoff", "welfare",
)  # fmt: skip
CARRIED = (
    "A router that is carried over was trained or made for other settings, and has not learnt these. "
    "Baselines are tuned again at each value."
)
FEES = {"fulfillment_fee": "fulfillment_payoff", "storage_fee": "storage_payoff"}
Maker = Callable[[Scenario], Entrant]
Values = dict[str, Any]  # by the keys as the user gave them
FIXED = {"format_version", "name", "sellers.name", "sellers.policy", "demand.draw", "audit.rule"}


@dataclass(frozen=True)
class Point:
    """The comparison at one value of each setting."""

    settings: Values
    board: Leaderboard
    carried_over: Collection[str]

    def routers(self) -> list[dict[str, Any]]:
        """The leaderboard's rows, each with `carried_over` and `seller_profit_ci`."""
        rows: list[dict[str, Any]] = self.board.to_dict()["routers"]
        for row in rows:
            row["seller_profit_ci"] = mean_interval(self.board[row["name"]].results[0].evaluation.profits)
            row["carried_over"] = row["name"] in self.carried_over
        return rows


@dataclass(frozen=True)
class Varied(Table):
    """What `vary` finds. Intervals are 95 %, and gaps between routers are surer, as they share demand."""

    points: Sequence[Point]  # for each value, its `settings`, its leaderboard `board` and `carried_over`
    remarks: Sequence[str] = ()  # notes on the settings themselves

    details = ("payoff as played", "answered payoff", "sellers' gain")

    @property
    def keys(self) -> list[str]:
        """The settings that were varied."""
        return list(self.points[0].settings)

    @property
    def counts_answers(self) -> bool:
        """Whether some value is ranked by the lower of two payoffs."""
        return any(point.board.counts_answers for point in self.points)

    @property
    def weighs_profit(self) -> bool:
        """Whether some value's payoff holds a part of sellers' profit."""
        return any(point.board.task.scenario.platform.seller_weight for point in self.points)

    @property
    def title(self) -> str:
        return f"{self.points[0].board.task.scenario.name}, against {' and '.join(self.keys)}"

    @property
    def descriptions(self) -> dict[str, str]:
        return {name: line for point in self.points for name, line in point.board.descriptions.items()}

    @cached_property
    def notes(self) -> list[str]:
        """The leaderboards' notes. One that is not true of every value says of which."""
        notes = [CARRIED for point in self.points if point.carried_over] + list(self.remarks)
        for point in self.points:
            for note in point.board.notes:
                everywhere = all(note in other.board.notes for other in self.points)
                notes.append(note if everywhere else f"At {worded(point.settings)}: {note}")
        return list(dict.fromkeys(notes))

    def cells(self) -> list[Cells]:
        """A row for each value and router."""
        answered = any(point.board.answered for point in self.points)
        table = []
        for point in self.points:
            for row, record in zip(point.board.standings, point.routers(), strict=True):
                marks = {
                    "carried over": record["carried_over"],
                    "not ranked": not row.ranked,
                    "uses tolerance": row.uses_tolerance,
                }
                table.append({
                    **{key: shown(value) for key, value in point.settings.items()},
                    "router": row.name,
                    **payoff_cells(row, self.counts_answers),
                    **({"platform's own": f"{row.platform_payoff:,.2f}"} if self.weighs_profit else {}),
                    "sellers' profit": with_margin(row.seller_profit, record["seller_profit_ci"]),
                    "welfare": f"{row.welfare:,.2f}",
                    **(answer_cells(row, self.counts_answers) if answered else {}),
                    "remark": ", ".join(filter(marks.get, marks)),
                })  # fmt: skip
        return table

    def records(self) -> list[dict[str, Any]]:
        """The rows of the CSV file: the settings, `router` and its figures. An interval is two columns."""
        return [
            point.settings | {"router": row["name"]} | flat({key: row[key] for key in FIGURES})
            for point in self.points
            for row in point.routers()
        ]

    def to_dataframe(self) -> "pd.DataFrame":
        """`records` as a table."""
        import pandas as pd

        return pd.DataFrame(self.records()).astype({"rank": "Int64"})

    def to_dict(self) -> dict[str, Any]:
        """What `--vary` adds to `--json`: `varied`, a list with `settings`, `routers` and `notes`.

        A router has the keys of `Standing.to_dict`, `rank`, `seller_profit_ci` and `carried_over`.
        """
        return {
            "varied": [
                {
                    "settings": point.settings,
                    "routers": point.routers(),
                    "notes": [*self.remarks, *point.board.notes],
                }
                for point in self.points
            ]
        }


def vary(
    scenario: ScenarioLike,
    settings: Mapping[str, Iterable[Any]],
    routers: Mapping[str, Entrant | Maker] | None = None,
    *,
    env: EnvKind = "order",
    allocation: Allocation = "orders",
    episodes: int = EPISODES,
    seed: int = 0,
    baselines: Sequence[str] | None = None,
    answer: bool | None = None,
    workers: int | None = None,
    wrap: Wrap | None = None,
    progress: Progress | bool = False,
    **parts: Unpack[Parts],
) -> Varied:
    """`compare` at each value of some settings, on the same seeds.

    Every value is checked before the first is played. Baselines are tuned again at each, which takes most of
    the time. Sellers pay a fee, and the platform earns its payoff: to let the platform keep a higher
    `storage_fee`, raise `storage_payoff` with it.

    Args:
        settings: Keys of a scenario file and their values, as in `{"storage_fee": [2, 3]}`. Several keys move
            together. The table's name is needed only where two tables have the key, as in `demand.sigma`. A
            seller's key, such as `lead_time_fbp`, is set for every seller.
        routers: Your routers, by name. Each is carried over as it is, and marked so; by period, `max_offset`
            may then stay fixed. A function of the scenario in a router's place makes one for each value.
        seed, baselines, answer: As in `compare`.
    """
    base = scored_task(scenario, env, allocation, parts)
    routers = by_name(routers, base, wrap)
    values = points_of(settings)
    markets = []
    for point in values:  # refuse now what `compare` would refuse after the work on earlier values
        with naming(f"at {worded(point)}"):
            market = changed(base.scenario, point)
            check_size(Task(market, env, allocation), episodes)
            if baselines is None or baselines:
                theory.solve(market.replaying("train"))
        markets.append(market)
    # By period an action is a fraction of max_offset, which follows the market unless it is set.
    fixed = {name: router for name, router in routers.items() if not _is_remade(router)}
    foreign = not all(map(_is_run, fixed.values()))
    pinned = foreign and not base.per_order and markets[0].episode.max_offset is None
    points = []
    for point, market in zip(values, markets, strict=True):
        played = market.replace(episode={"max_offset": base.max_offset}) if pinned else market
        task = Task(played, env, allocation)
        with naming(f"at {worded(point)}"):
            entered = {
                name: _carried(name, router, task) if name in fixed else _remade(router, task)
                for name, router in routers.items()
            }
            board = compare(
                played,
                entered,
                env=env,
                allocation=allocation,
                episodes=episodes,
                seed=seed,
                baselines=baselines,
                answer=answer,
                workers=workers,
                progress=partial(_report, reporter(progress), point),
            )
        carried = [name for name, router in fixed.items() if _is_carried(router, base.scenario, market)]
        points.append(Point(point, board, carried))
    remarks = list(_lone_fees(markets if markets[1:] else [base.scenario, *markets]))
    if pinned:
        remarks.append(
            f"max_offset stays at {base.max_offset:.6g}, so that a router's actions keep their meaning."
        )
    return Varied(points, remarks)


def _lone_fees(markets: Sequence[Scenario]) -> Iterator[str]:
    """A remark on each fee that differs between these markets, while what it earns the platform does not."""
    for fee, payoff in FEES.items():
        fees, payoffs = ({getattr(market.platform, key) for market in markets} for key in (fee, payoff))
        if len(fees) > 1 and len(payoffs) == 1:
            yield (
                f"{fee} moves, and {payoff} stays at {payoffs.pop():g}. Sellers pay the first, and the "
                "platform earns the second. So it keeps nothing of a higher fee, which only drives sellers "
                f"out of FBP. To let it keep the change, vary {payoff} too."
            )


def _report(progress: Progress, point: Values, label: str, done: float) -> None:
    progress(f"{label} at {worded(point)}", done)


def _is_remade(router: object) -> bool:
    """Whether it is made anew for each market: it is a class or a function, or code that names one."""
    if isinstance(router, Deferred) and router.code:
        with running(router.code):
            return is_maker(router.code.load())
    return is_maker(router)


def _is_run(router: object) -> bool:
    """Whether `agents` trained it. Its record and weights then give its router for any market."""
    return type(router).__module__.startswith("agents.") and hasattr(router, "run")


def _is_carried(router: Any, base: Scenario, market: Scenario) -> bool:
    return not trained_in(router.run, market) if _is_run(router) else market != base


def _carried(name: str, router: Any, task: Task) -> Entrant:
    if _is_run(router):
        from agents.loading import checked_router

        return checked_router(name, router.run, router.weights, task.scenario, router.task.env)
    return carried_over(router, task)


def _remade(maker: Any, task: Task) -> Entrant:
    return replace(maker, task=task) if isinstance(maker, Deferred) else maker(task.scenario)


def points_of(settings: Mapping[str, Iterable[Any]]) -> list[Values]:
    """The first value of every key, then the second, and so on."""
    if not isinstance(settings, Mapping) or not settings:
        example = "{'storage_fee': [2, 3]}"
        raise InputError(f"settings should map keys to their values, as in {example}; got {settings!r:.60}")
    columns = {}
    for key, values in settings.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"{key} needs a list of values, got {values!r:.60}")
        columns[key] = list(map(plain, values))
        if not columns[key]:
            raise InputError(f"{key} has no values")
    if twice := redundant(map(path_of, columns)):
        raise InputError(f"{twice[0]} is varied twice")
    if not same(map(len, columns.values())):
        counts = ", ".join(f"{key} has {len(values)}" for key, values in columns.items())
        raise InputError(f"settings move together, so each needs as many values: {counts}")
    points = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if again := [point for point in points if points.count(point) > 1]:
        raise InputError(f"{worded(again[0])} comes twice")
    return points


def changed(scenario: Scenario, point: Values) -> Scenario:
    """The scenario with all of these values at once. A seller's setting goes to every seller."""
    changes: dict[str, Any] = {}
    for key, value in point.items():
        *tables, name = path_of(key).split(".")
        if tables == ["demand"] and (scenario.demand.draw or scenario.demand.replay):
            raise InputError("this demand is replayed or a user's own, and its settings only describe it")
        reduce(lambda outer, table: outer.setdefault(table, {}), tables, changes)[name] = value
    changes["sellers"] = [seller.model_dump() | changes.get("sellers", {}) for seller in scenario.sellers]
    return scenario.replace(**changes)


def path_of(key: str) -> str:
    """`table.key` in full. The key alone will do where one table has it, or `sellers` and `behaviour`."""
    paths = list(_paths(Scenario))
    found = [path for path in paths if f".{path}".endswith(f".{key}")]
    if found == [f"behaviour.{key}", f"sellers.{key}"]:  # a seller's own setting overrides the other
        return found[1]
    if len(found) > 1:
        raise InputError(f"{key!r} could be {' or '.join(found)}: name it in full")
    if not found:
        known = [path.rpartition(".")[2] for path in paths] + paths
        near = difflib.get_close_matches(str(key), known, n=1)
        hint = f"did you mean {near[0]!r}?" if near else f"there are: {', '.join(paths)}"
        raise InputError(f"there is no setting {key!r} to vary ({hint})")
    return found[0]


def _paths(table: type[Settings], prefix: str = "") -> Iterator[str]:
    for name, field in table.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Settings)]
        if inner:
            yield from _paths(inner[0], f"{prefix}{name}.")
        elif prefix + name not in FIXED:
            yield prefix + name


def shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def worded(point: Values) -> str:
    return ", ".join(f"{key} = {shown(value)}" for key, value in point.items())
