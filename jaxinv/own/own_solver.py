"""An own model behind the protocol that all models share."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxinv.errors import InputError
from jaxinv.machine import core_count
from jaxinv.model.declaration import Declaration
from jaxinv.model.parameters import gross_demand
from jaxinv.model.protocol import BatchValues, Columns, Device, Optimum, Recheck
from jaxinv.model.status import LAST_SOLVED, Status
from jaxinv.own.own_formulas import OwnFormulas
from jaxinv.own.search.ascent import SAME_PEAK
from jaxinv.own.search.grid import Grid
from jaxinv.own.search.local_view import LocalView
from jaxinv.own.search.multistart import LANES_IN_HAND, Search
from jaxinv.own.search.programs import Floats, Indices, Runner
from jaxinv.own.tracing import Source
from jaxinv.solver.compiled import own_settings
from jaxinv.solver.devices import find_devices
from jaxinv.threads import in_parallel

# The starts of a recheck, for one combination and at least for each of many; and how many times the
# model's own `starts` it takes.
_RECHECK_STARTS, _LEAST_RECHECK_STARTS, _RECHECK_FACTOR = 1024, 32, 8
# A recheck takes as many channels as fit in this many lanes, but always one scenario.
_RECHECK_LANES = 2**16
_PROFIT = "channel_profit"

_Work = Callable[[Runner, Indices], Columns]


@dataclass(frozen=True)
class OwnSolver:
    """See `Solver`. It is pickled as the user's functions, and traced again where it arrives."""

    declaration: Declaration
    source: Source
    formulas: OwnFormulas
    starts: int | None

    @classmethod
    def of(cls, source: Source, declare: Callable[..., Declaration], starts: int | None) -> Self:
        """Trace the functions. `declare` takes the names of the outputs and the fingerprint."""
        formulas, outputs = source.trace()
        identity = formulas.fingerprint + (f"/{starts}" if starts else "")
        return cls(declare(outputs, identity), source, formulas, starts)

    def __reduce__(self) -> tuple[Any, ...]:
        return _revived, (
            self.declaration,
            self.source,
            self.formulas.fingerprint,
            self.formulas.exact_digest,
            self.starts,
        )

    def check(self, base: BatchValues) -> None:
        """Refuse a profit that is nowhere finite in any channel of the base case."""
        starts: list[Floats] = []

        def work(run: Runner, _: Indices) -> Columns:
            search = self._search(run)
            combinations, peaks = search.best(self.starts)
            wholes = self._grid.values(combinations)
            view = LocalView(run, wholes, peaks.x)
            has_room = ~(view.box.low > view.box.high).any(axis=1)
            defined = search.ascent.saw_profit
            starts.extend(np.vstack([run.parameters, wholes, peaks.x]).T[has_room & ~defined])
            return {"defined": defined}

        batch = _Batch(self, base)
        if not batch.fill(work, self._grid.size).get("defined", np.ones(1)).any() and starts:
            raise self.source.undefined_error(self.formulas, starts[0])

    def solve(
        self,
        values: BatchValues,
        *,
        derivatives: Sequence[str] = (),
        costs: bool = False,
        device: Device | None = None,
        threads: int | None = None,
    ) -> Optimum:
        """Each scenario's best policy."""
        names = list(self.declaration.parameters)

        def work(run: Runner, _: Indices) -> Columns:
            search = self._search(run)
            combinations, peaks = search.best(self.starts)
            wholes = self._grid.values(combinations)
            view = LocalView(run, wholes, peaks.x)
            columns = self._described(view, wholes, peaks.x) | {_PROFIT: 0.0 - peaks.cost}
            low, high = view.box
            verdicts = [
                (~(np.isfinite(low) & np.isfinite(high)).all(axis=1), Status.INVALID),
                ((low > high).any(axis=1), Status.INFEASIBLE),
                (peaks.converged > 0, columns["status"]),
                (search.ascent.saw_infinity, Status.UNBOUNDED),
                (peaks.feasible > 0, Status.NOT_CONVERGED),
                (peaks.breach > 0, Status.INFEASIBLE),
            ]
            conditions, statuses = zip(*verdicts, strict=True)
            columns["status"] = np.select(conditions, statuses, Status.INVALID)
            if derivatives:
                slopes = view.profit_slopes([names.index(name) for name in derivatives])
                columns |= dict(zip(derivatives, slopes.T, strict=True))
            return columns

        batch = _Batch(self, values, device, threads)
        return batch.optimum(batch.fill(work, self.declaration.usual_climbs), derivatives)

    def evaluate(
        self,
        values: BatchValues,
        policy: Mapping[str, ArrayLike],
        *,
        device: Device | None = None,
        threads: int | None = None,
    ) -> Optimum:
        """The results of the given decisions."""
        given = {name: np.atleast_2d(policy[name]) for name in self.declaration.decision_names}
        batch = _Batch(self, {**values, **given}, device, threads)

        def work(run: Runner, channels: Indices) -> Columns:
            wholes, x = batch.policy(given, channels)
            view = LocalView(run, wholes, x)
            low, high = np.reshape(self._grid.levels, (-1, 2)).T[..., None]
            on_grid = (wholes == wholes.round().clip(low, high)).all(axis=0)
            columns = self._described(view, np.where(on_grid, wholes, 0), x)
            columns["status"][~(on_grid & view.is_feasible)] = Status.INFEASIBLE
            return columns

        return batch.optimum(batch.fill(work, 8))

    def slopes(self, values: BatchValues, optimum: Optimum) -> Columns:
        """Derivatives of each channel's best profit, real decisions and outputs."""
        declaration, batch = self.declaration, _Batch(self, values)
        batch.rule_out(optimum.retailers["status"] > LAST_SOLVED)
        names = (_PROFIT, *declaration.sloped_columns)

        def work(run: Runner, channels: Indices) -> Columns:
            profit, x, outputs = LocalView(
                run, *batch.policy(optimum.retailers, channels)
            ).all_slopes()
            reals = x.swapaxes(0, 1)[: len(declaration.real_decisions)]
            return dict(zip(names, [profit, *reals, *outputs.swapaxes(0, 1)], strict=True))

        count = len(declaration.parameters)
        missing = np.full((*batch.shape, count), np.nan)
        found = batch.fill(work, (count + self.formulas.size) * self.formulas.size) if count else {}
        return {name: np.moveaxis(found.get(name, missing), -1, 0) for name in names}

    def recheck(self, values: BatchValues, *, device: Device | None = None) -> Recheck | None:
        """Solve again from far more starts. With no real decision, all has been tried."""
        if not self.declaration.real_decisions:
            return None
        starts = max(_RECHECK_STARTS // self._grid.size, _LEAST_RECHECK_STARTS)
        starts = max(starts, _RECHECK_FACTOR * (self.starts or 0))
        width = _Batch(self, values).shape[1]
        taken = max(_RECHECK_LANES // (starts * self._grid.size * width), 1)
        sample = {name: value[:taken] for name, value in values.items()}
        usual, longer = (
            solver.solve(sample, device=device).scenarios["joint_profit"]
            for solver in (self, replace(self, starts=starts))
        )
        gains = np.where(np.isnan(usual) & ~np.isnan(longer), np.inf, longer - usual)
        gains = np.where(gains > 10 * SAME_PEAK * abs(longer) + 1e-300, gains, 0.0)
        remedy = (
            f"Give the model starts={starts} ({self.source.where}), or narrow the bounds of its "
            "real decisions."
        )
        return Recheck(gains, remedy)

    @property
    def _grid(self) -> Grid:
        return Grid([each.levels for each in self.declaration.decisions if each.levels])

    def _search(self, run: Runner) -> Search:
        return Search(run, self._grid, has_reals=bool(self.declaration.real_decisions))

    def _described(self, view: LocalView, wholes: Floats, x: Floats) -> Columns:
        """The columns of a feasible policy. A count of 0 or 1 is no bound: it could not be less."""
        declaration, at_bound = self.declaration, view.is_at_bound
        for counts, (low, high) in zip(wholes, self._grid.levels, strict=True):
            if low < high:
                at_bound |= (counts == high) | ((counts == low) & (low not in (0, 1)))
        return {
            "status": np.where(at_bound, Status.AT_BOUND, Status.OPTIMAL),
            _PROFIT: view.profit,
            **dict(zip(declaration.whole_decisions, wholes, strict=True)),
            **dict(zip(declaration.real_decisions, x, strict=False)),
            **dict(zip(declaration.outputs, view.outputs, strict=True)),
        }


class _Batch:
    """The channels of some scenarios, worked through in pieces on every core."""

    def __init__(
        self,
        solver: OwnSolver,
        values: BatchValues,
        device: Device | None = None,
        threads: int | None = None,
    ) -> None:
        self._declaration, self._formulas = solver.declaration, solver.formulas
        self._device, self._threads = device or find_devices()[0], threads or core_count()
        self._values = [values[name] for name in self._declaration.parameters]
        self.shape = np.broadcast_shapes((1, 1), *(value.shape for value in values.values()))
        self._status = np.zeros(self.shape, np.int8)
        if self._declaration.has_line:
            with np.errstate(all="ignore"):
                demand = np.broadcast_to(gross_demand(values), self.shape).sum(axis=1)
                self._status[demand >= values["production_rate"][:, 0]] = Status.INFEASIBLE
        for name, parameter in self._declaration.parameters.items():
            outside = ~parameter.domain.contains(values[name]).all(axis=1)
            self._status[np.broadcast_to(outside, self.shape[:1])] = Status.INVALID

    def rule_out(self, channels: NDArray[np.bool_]) -> None:
        """Leave these channels out of the work."""
        self._status[channels] = Status.INVALID

    def policy(self, columns: Mapping[str, Any], channels: Indices) -> tuple[Floats, Floats]:
        """The whole and the real decisions of some channels, from their columns."""
        wholes = [columns[name] for name in self._declaration.whole_decisions]
        reals = [columns[name] for name in self._declaration.real_decisions]
        return self._rows(wholes, channels), self._rows(reals or [0.0], channels)

    def fill(self, work: _Work, lanes_each: int) -> Columns:
        """The work's columns for every channel that is not ruled out, and NaN for the others."""
        channels = np.flatnonzero(self._status == Status.OPTIMAL)
        size = LANES_IN_HAND // (lanes_each * (1 + len(self._formulas.stepped) // 16))
        size = max(min(size, math.ceil(len(channels) / self._threads)), 256 // lanes_each, 1)
        columns: Columns = {}

        def fill_piece(piece: Indices) -> None:
            run = Runner(self._formulas, self._device, self._rows(self._values, piece))
            with own_settings(), np.errstate(all="ignore"):
                found = work(run, piece)
            for name, values in found.items():
                if name not in columns:
                    columns.setdefault(name, np.full((*self.shape, *values.shape[1:]), np.nan))
                columns[name][np.unravel_index(piece, self.shape)] = values

        pieces = [channels[start : start + size] for start in range(0, len(channels), size)]
        in_parallel(fill_piece, pieces, self._threads)
        return columns

    def optimum(self, columns: Columns, derivatives: Sequence[str] = ()) -> Optimum:
        """Add the channels up into scenarios, and blank what has no policy."""
        status = np.fmax(self._status, columns.get("status", 0)).astype(np.int8)
        worst = status.max(axis=1)

        def blanked(name: str, missing: NDArray[np.bool_]) -> Floats:
            return np.where(missing, np.nan, columns.get(name, np.full(self.shape, np.nan)))

        retailers = {
            name: blanked(name, status > LAST_SOLVED) for name in self._declaration.channel_columns
        }
        for name in self._declaration.whole_decisions:
            retailers[name] = np.nan_to_num(retailers[name]).astype(np.int32)
        unsolved = worst[:, None] > LAST_SOLVED
        return Optimum(
            scenarios={"status": worst, "joint_profit": blanked(_PROFIT, unsolved).sum(axis=1)},
            retailers={"status": status} | retailers,
            derivatives={name: blanked(name, unsolved) for name in derivatives},
        )

    def _rows(self, arrays: Sequence[Any], channels: Indices) -> Floats:
        where = np.unravel_index(channels, self.shape)
        rows = [np.broadcast_to(array, self.shape)[where] for array in arrays]
        return np.array(rows, float).reshape(len(rows), len(channels))


_revivals: dict[str, OwnFormulas] = {}


def _revived(
    declaration: Declaration,
    source: Source,
    fingerprint: str,
    exact_digest: str,
    starts: int | None,
) -> OwnSolver:
    """A worker gets the solver with every task, and traces it for the first."""
    if (formulas := _revivals.get(exact_digest)) is None:
        formulas = source.trace().formulas
        if formulas.fingerprint != fingerprint:
            raise InputError(
                f"{source.where}: the model is not what it was when the run began. Give every "
                "worker the same modules and the same JAX, and change no constant during a run."
            )
        _revivals.clear()
        _revivals[exact_digest] = formulas
    return OwnSolver(declaration, source, formulas, starts)
