"""The one path by which a network's history changes: draft, replay, record."""

import time
import traceback
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace as changed

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.errors import InputError, described, is_caused_by_the_work
from dynacd_stream.core.snapshot import Snapshot, leading_strays
from dynacd_stream.engine.engine import Engine
from dynacd_stream.monitor.checkpoint import Checkpoint
from dynacd_stream.monitor.draft import Draft
from dynacd_stream.monitor.feedback import feedback_for
from dynacd_stream.monitor.outcome import Outcome, Refusal, Verdict
from dynacd_stream.monitor.recording import Recording
from dynacd_stream.monitor.replay import Replay, check, refit, replay
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.store.database import Database
from dynacd_stream.store.locks import NetworkLocks
from dynacd_stream.store.snapshots import Entry

_LABELS_NAMED = 3


class Writer:
    """Makes one change while the writer lock is held. `checkpoint` advances only if it commits.

    `on_failure` is as `Monitor` describes it.
    """

    def __init__(
        self,
        database: Database,
        locks: NetworkLocks,
        checkpoint: Checkpoint,
        settings: NetworkSettings,
        on_stage: Callable[[str], None],
        on_failure: Callable[[str, BaseException], None] | None,
    ) -> None:
        self.checkpoint, self._on_failure = checkpoint, on_failure
        self._locks, self._settings, self._on_stage = locks, settings, on_stage
        self._draft = Draft(database, checkpoint, settings)
        self._seconds: dict[str, float] = defaultdict(float)
        self._stage, self._since = "index", time.perf_counter()

    @property
    def _engine(self) -> Engine:
        """Made each time: keeping it would make a reference cycle, and so keep old states alive."""
        return Engine(self._settings.tuning, self._enter, feedback_for(self._draft))

    def ingest(
        self, snapshots: Sequence[Snapshot], *, replacing: Collection[str], patient: bool
    ) -> list[Outcome | Refusal]:
        """Ingest as many of these snapshots as belong in one transaction, and return their results.

        That is one whole dump, or a log's late rows for earlier periods and its first new period.
        """
        taken: list[tuple[Verdict, Entry] | Refusal] = []
        n_tried, n_strays = 0, leading_strays(snapshots)
        try:
            for n_tried, snapshot in enumerate(snapshots, 1):
                catalogue, label = self._draft.catalogue, snapshot.label
                stored, is_ahead = catalogue.find(label), catalogue.is_ahead(label)
                taken.append(self._add(snapshot, replace=label in replacing, patient=patient))
                # A snapshot that failed before may fail again, so keep new periods apart from it.
                is_retry = stored and stored.has_failed
                if not snapshot.adds_up or is_retry or (is_ahead and n_tried > n_strays):
                    break
            return self._apply_all(taken)
        except BaseException as error:
            if not self._is_recoverable(error):
                raise
            labels = [each.label for each in snapshots[:n_tried]]
            self._report(f"refused {', '.join(labels[-_LABELS_NAMED:])}", error)
            cause = f"could not be stored ({described(error)})"
            return [Refusal(label, InputError(f"snapshot {label!r} {cause}")) for label in labels]

    def complete(self, label: str) -> Outcome:
        [outcome] = self._apply_all([self._draft.complete(label)])
        assert isinstance(outcome, Outcome)
        return outcome

    def accept(self, label: str) -> Outcome:
        return self._apply(*self._draft.accept(label))

    def retract(self, label: str) -> Outcome:
        return self._apply(*self._draft.retract(label))

    def backfill(self, snapshots: Iterable[Snapshot], *, replace: bool) -> list[Outcome]:
        """One cold fit and one transaction for them all."""
        taken, seen = [], set()
        for each in snapshots:
            replaces = replace and not (each.adds_up and each.label in seen)
            taken.append(self._draft.add(each, replace=replaces, patient=False))
            seen.add(each.label)
        outcomes = [self._outcome(*each) for each in taken]
        if any(outcome.state != "unchanged" for outcome in outcomes):
            self._record(replay(self._draft, self._engine, backfill=True), notify=False)
        return outcomes

    def refit(self, *, cold: bool, rescore: bool) -> None:
        self._record(refit(self._draft, self._engine, cold=cold, rescore=rescore))

    def check_fit(self) -> None:
        """Compare the fit with one from scratch. On an error, keep it until the next check."""
        try:
            self._record(check(self._draft, self._engine))
        except BaseException as error:
            if not self._is_recoverable(error):
                raise
            state = self.checkpoint.state
            progress = changed(state.progress, cold_at=state.progress.applied)
            self._record(Replay(changed(state, progress=progress), [], recounted=False))
            self._report("skipped the cold check", error)

    def _add(
        self, snapshot: Snapshot, *, replace: bool, patient: bool
    ) -> tuple[Verdict, Entry] | Refusal:
        try:
            verdict, entry = self._draft.add(snapshot, replace=replace, patient=patient)
        except InputError as error:
            return Refusal(snapshot.label, error)
        if verdict == "unchanged" and entry.has_failed and not entry.pruned:
            return self._draft.accept(entry.label)
        return verdict, entry

    def _apply_all(self, taken: list[tuple[Verdict, Entry] | Refusal]) -> list[Outcome | Refusal]:
        places = {
            each[1].label: at
            for at, each in enumerate(taken)
            if not isinstance(each, Refusal) and each[0] != "unchanged"
        }
        alerts = self._record_or_hold() if places else []
        last, results = max(places.values(), default=None), list[Outcome | Refusal]()
        for at, each in enumerate(taken):
            if isinstance(each, Refusal):
                results.append(each)
                continue
            raised = [alert for alert in alerts if places.get(alert.snapshot, last) == at]
            seconds = dict(self._seconds) if at == last else {}
            results.append(changed(self._outcome(*each), alerts=raised, seconds=seconds))
        return results

    def _record_or_hold(self) -> list[Alert]:
        """Record the draft. If that fails, find the snapshot at fault, and record it as held.

        The culprit may be an earlier, open snapshot that the new one closes. So try leaving out
        each snapshot that enters the model in turn, and finally all of them.
        """
        draft = self._draft
        try:
            return self._record(replay(draft, self._engine))
        except BaseException as error:
            if not self._is_recoverable(error):
                raise
            # This frees the failed attempt's arrays, as memory may be what it ran out of.
            traceback.clear_frames(error.__traceback__)
            planned, new = draft.catalogue, draft.newly_closed
            entering = [e for e in reversed(planned.entries) if e.id in new or e is planned.open]
            # The first trial leaves nothing out, in case the error was transient.
            trials = [[], *([entry] for entry in entering), *[entering] * (len(entering) > 1)]
            for suspects in trials:
                draft.catalogue = planned
                for entry in suspects:
                    draft.hold_as_failed(entry, f"applying it failed ({described(error)})")
                try:
                    alerts = self._record(replay(draft, self._engine))
                except BaseException as again:
                    if self._is_recoverable(again):
                        continue
                    raise
                if suspects:
                    self._report(f"held {', '.join(e.label for e in suspects)}", error)
                return alerts
            raise

    def _is_recoverable(self, error: BaseException) -> bool:
        return self._on_failure is not None and is_caused_by_the_work(error)

    def _report(self, action: str, error: BaseException) -> None:
        if self._on_failure:
            self._on_failure(f"{action}, after an error: {described(error)}", error)

    def _outcome(self, verdict: Verdict, entry: Entry) -> Outcome:
        if verdict != "unchanged":
            verdict, entry = self._draft.state_of(entry)
        size = entry.n_edges, entry.n_nodes
        return Outcome(entry.label, verdict, *size, entry.note, ignored=entry.n_ignored)

    def _apply(self, verdict: Verdict, entry: Entry) -> Outcome:
        outcome = self._outcome(verdict, entry)
        if verdict == "unchanged":
            return outcome
        alerts = self._record(replay(self._draft, self._engine))
        return changed(outcome, alerts=alerts, seconds=dict(self._seconds))

    def _record(self, result: Replay, *, notify: bool = True) -> list[Alert]:
        self._enter("explain")
        recording = Recording(self._draft, result, self._settings)
        self._enter("store")
        self.checkpoint, alerts = recording.commit(self._locks, self._enter, notify=notify)
        self._seconds["store"] += time.perf_counter() - self._since
        return alerts

    def _enter(self, stage: str) -> None:
        now = time.perf_counter()
        self._seconds[self._stage] += now - self._since
        self._stage, self._since = stage, now
        self._on_stage(stage)
