"""Which fit a snapshot gets: cold, warm, or frozen; and the cold check that catches drift."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dynacd_stream.core.arrays import Ints, locate, union
from dynacd_stream.detection.leave_one_out import fit_leave_one_out
from dynacd_stream.engine.state import Model, State, Window
from dynacd_stream.model import selection
from dynacd_stream.model.em import Fit, Method, fit_newest_affinity, run_em
from dynacd_stream.model.history import History
from dynacd_stream.model.parameters import Parameters
from dynacd_stream.model.passes import Passes, passes_over
from dynacd_stream.model.selection import Choice
from dynacd_stream.model.shards import Shards
from dynacd_stream.model.starts import carry_over, fit_cold
from dynacd_stream.settings import Tuning

# Nothing alerts during warm-up, so its fits are rough and quick.
_COMMUNITIES_DURING_WARMUP, _ITERATIONS_DURING_WARMUP = 8, 8
# A cold fit stops after so many iterations. Any fit stops at a smaller relative gain than this.
_COLD_ITERATIONS, _TOLERANCE = 100, 1e-5
# A cold fit takes over only when clearly better, as a change of optimum moves every score a little.
_CLEARLY_BETTER = 0.002
# Communities that predict new links with a higher AUC than this need no second look.
_CLEAR_STRUCTURE = 0.85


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
        """Nothing alerts before K is chosen, so the fits until then are kept short."""
        k, history = self.tuning.n_communities, state.window.history
        choice = Choice(_COMMUNITIES_DURING_WARMUP if k == "auto" else k)
        if k == "auto" and choose_k:
            choice = selection.choose_k(
                history, full=self._full, seed=self.tuning.seed, on_fit=self.on_work
            )
        iterations = _COLD_ITERATIONS if choose_k else _ITERATIONS_DURING_WARMUP
        fit = self._fit_cold(history, choice, iterations)
        del choice
        fitted = _adopt(_checked_cold(state), fit, "cold")
        return self._with_advice(fitted) if choose_k else fitted

    def warm(self, state: State, before: Window, snapshot_origins: Ints) -> State:
        iterations = self.tuning.warm_iterations
        if not state.progress.warmed_up:
            iterations = min(iterations, _ITERATIONS_DURING_WARMUP // 2)
        method = Method(iterations, _TOLERANCE, on_iteration=self.on_work)
        history, start = state.window.history, _carried(state, before, snapshot_origins)
        passes = passes_over(history, start.u)
        return _adopt(state, run_em(history, start, method, passes), "warm", passes)

    def frozen(self, state: State, before: Window, snapshot_origins: Ints) -> State:
        """Fit the newest snapshot's affinity only, from the pairs that appear in it."""
        state, history = self.carried(state, before, snapshot_origins), state.window.history
        assert state.model is not None
        appearing = history.lookup(history.reduce(History.appearing_last, union))
        fitted = fit_newest_affinity(appearing, state.model.parameters)
        return replace(state, model=Model(fitted, state.model.leave_one_out))

    def carried(self, state: State, before: Window, snapshot_origins: Ints) -> State:
        """No fit at all. The newest snapshot gets the usual affinity, sized to its appearances."""
        assert state.model is not None
        dropped = before.history.n_snapshots + 1 - state.window.history.n_snapshots
        model = Model(
            _carried(state, before, snapshot_origins),
            state.model.leave_one_out.carry_over(locate(before.nodes, state.window.nodes), dropped),
        )
        return replace(state, model=model, progress=replace(state.progress, start="frozen"))

    def checked(self, state: State) -> State:
        """Let a cold fit compete with the warm one; with a larger K, if the data now show one."""
        assert state.model is not None
        assert state.progress.objective is not None
        history, objective = state.window.history, state.progress.objective
        choice = Choice(fitted_k := state.model.parameters.n_communities)
        if self.tuning.n_communities == "auto":
            choice = self._at_least(history, fitted_k)
        fit = self._fit_cold(history, choice, _COLD_ITERATIONS)
        if choice.k > fitted_k or fit.trace[-1] - objective > _CLEARLY_BETTER * abs(objective):
            state = _adopt(state, fit, "recovered")
        return self._with_advice(_checked_cold(state))

    def _with_advice(self, state: State) -> State:
        """Where a K that the user chose explains little, see whether it is too small."""
        explained = state.memory and state.memory.structure
        history, k, wanted = state.window.history, self.tuning.n_communities, None
        if k != "auto" and explained and explained < _CLEAR_STRUCTURE:
            wanted = self._at_least(history, k).k
        progress = replace(state.progress, wanted_k=None if wanted == k else wanted)
        return replace(state, progress=progress)

    @property
    def _full(self) -> bool:
        return self.tuning.affinity == "full"

    def _at_least(self, history: Shards, k: int) -> Choice:
        return selection.k_by_spectrum(history, k, seed=self.tuning.seed, on_fit=self.on_work)

    def _fit_cold(self, history: Shards, choice: Choice, iterations: int) -> Fit:
        method = Method(iterations, _TOLERANCE, on_iteration=self.on_work, momentum=True)
        k, spectrum = choice
        return fit_cold(
            history, k, method, full=self._full, seed=self.tuning.seed, spectrum=spectrum
        )


def _carried(state: State, before: Window, snapshot_origins: Ints) -> Parameters:
    assert state.model is not None
    node_origins = locate(before.nodes, state.window.nodes)
    return carry_over(state.model.parameters, state.window.history, node_origins, snapshot_origins)


def _checked_cold(state: State) -> State:
    checked = replace(state.progress, cold_at=state.progress.applied)
    return replace(state, progress=checked)


def _adopt(
    state: State,
    fit: Fit,
    start: Literal["cold", "warm", "recovered"],
    passes: Passes | None = None,
) -> State:
    progress = replace(
        state.progress,
        fitted_at=state.progress.applied,
        start=start,
        iterations=fit.iterations,
        log_likelihood=fit.log_likelihood,
        objective=fit.trace[-1],
    )
    tally = fit_leave_one_out(state.window.history, fit.parameters, passes)
    # These tables are stored in single precision. Rounding now makes a restart change nothing.
    tables = *fit.parameters[:2], tally.u, tally.v, tally.sent, tally.received
    for rows in {id(each): each for each in tables}.values():
        rows[...] = rows.astype(np.float32)
    model = Model(fit.parameters, tally)
    return replace(state, model=model, progress=progress)
