"""Which fit a snapshot gets: cold, warm, or frozen; and the cold check that catches drift."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from dynacd_stream.core.arrays import Ints, locate
from dynacd_stream.detection.leave_one_out import fit_leave_one_out
from dynacd_stream.engine.state import Model, State, Window
from dynacd_stream.model.em import Fit, Method, fit_newest_affinity, run_em
from dynacd_stream.model.history import History
from dynacd_stream.model.parameters import Parameters
from dynacd_stream.model.selection import best_trial, cross_validate
from dynacd_stream.model.starts import carry_over, fit_cold
from dynacd_stream.settings import Tuning

_COMMUNITIES_DURING_WARMUP = 8
_COLD_ITERATIONS = 200
_TOLERANCE = 1e-5
# A cold fit is tried each time the history has doubled, and at least this often.
_LONGEST_WITHOUT_A_COLD_FIT = 32
# It takes over only when clearly better, as a change of optimum moves every score a little.
_CLEARLY_BETTER = 0.002


@dataclass(frozen=True)
class Fitter:
    """Fits a state whose window is new, and whose model is absent or from an earlier window."""

    tuning: Tuning
    on_work: Callable[[], None] | None = None

    def needs_cold_start(self, state: State) -> bool:
        """There is no fit yet, or the settings now ask for a model of another shape."""
        if state.model is None:
            return True
        fitted = state.model.parameters
        other_size = self.tuning.n_communities not in ("auto", fitted.n_communities)
        return other_size or (fitted.b.ndim == 3) != self._full

    def cold(self, state: State, *, choose_k: bool) -> State:
        k, history = self.tuning.n_communities, state.window.history
        if k == "auto" and choose_k:
            trials = cross_validate(
                history, full=self._full, seed=self.tuning.seed, on_fit=self.on_work
            )
            k = best_trial(trials).n_communities
        fit = self._fit_cold(history, _COMMUNITIES_DURING_WARMUP if k == "auto" else k)
        return _adopt(_checked_cold(state), fit, "cold")

    def warm(self, state: State, before: Window, snapshot_origins: Ints) -> tuple[State, float]:
        """The refitted state, and the objective that it reached."""
        method = Method(self.tuning.warm_iterations, _TOLERANCE, on_iteration=self.on_work)
        fit = run_em(state.window.history, _carried(state, before, snapshot_origins), method)
        return _adopt(state, fit, "warm"), fit.trace[-1]

    def frozen(self, state: State, before: Window, snapshot_origins: Ints, linked: Ints) -> State:
        """Fit the newest snapshot's affinity only, from the positions of the pairs linked in it."""
        assert state.model is not None
        history = state.window.history
        start = _carried(state, before, snapshot_origins)
        dropped = before.history.n_snapshots + 1 - history.n_snapshots
        model = Model(
            fit_newest_affinity(history.take(linked), start),
            state.model.leave_one_out.carry_over(locate(before.nodes, state.window.nodes), dropped),
        )
        return replace(state, model=model, progress=replace(state.progress, start="frozen"))

    def check_drift(self, state: State, objective: float) -> State:
        """When it is due, let a cold fit compete with the warm one."""
        assert state.model is not None
        progress = state.progress
        wait = min(progress.cold_at, _LONGEST_WITHOUT_A_COLD_FIT)
        if not progress.warmed_up or progress.applied - progress.cold_at < wait:
            return state
        fit = self._fit_cold(state.window.history, state.model.parameters.n_communities)
        if fit.trace[-1] - objective > _CLEARLY_BETTER * abs(objective):
            state = _adopt(state, fit, "recovered")
        return _checked_cold(state)

    @property
    def _full(self) -> bool:
        return self.tuning.affinity == "full"

    def _fit_cold(self, history: History, k: int) -> Fit:
        method = Method(_COLD_ITERATIONS, _TOLERANCE, on_iteration=self.on_work)
        return fit_cold(history, k, method, full=self._full, seed=self.tuning.seed)


def _carried(state: State, before: Window, snapshot_origins: Ints) -> Parameters:
    assert state.model is not None
    node_origins = locate(before.nodes, state.window.nodes)
    return carry_over(state.model.parameters, state.window.history, node_origins, snapshot_origins)


def _checked_cold(state: State) -> State:
    return replace(state, progress=replace(state.progress, cold_at=state.progress.applied))


def _adopt(state: State, fit: Fit, start: Literal["cold", "warm", "recovered"]) -> State:
    progress = replace(
        state.progress,
        fitted_at=state.progress.applied,
        start=start,
        iterations=fit.iterations,
        log_likelihood=fit.log_likelihood,
    )
    model = Model(fit.parameters, fit_leave_one_out(state.window.history, fit.parameters))
    return replace(state, model=model, progress=progress)
