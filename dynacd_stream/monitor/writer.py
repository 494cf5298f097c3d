"""The one path by which a network's history changes: draft, replay, record."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace as changed

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.snapshot import Snapshot, leading_strays
from dynacd_stream.engine.engine import Engine
from dynacd_stream.monitor.checkpoint import Checkpoint
from dynacd_stream.monitor.draft import Draft
from dynacd_stream.monitor.outcome import Outcome, Refusal, Verdict
from dynacd_stream.monitor.recording import Recording
from dynacd_stream.monitor.replay import Replay, check, refit, replay
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.store.database import Database
from dynacd_stream.store.locks import NetworkLocks
from dynacd_stream.store.snapshots import Entry


class Writer:
    """Makes one change while the writer lock is held. `checkpoint` moves on only if it commits."""

    def __init__(
        self,
        database: Database,
        locks: NetworkLocks,
        checkpoint: Checkpoint,
        settings: NetworkSettings,
        on_stage: Callable[[str], None],
    ) -> None:
        self.checkpoint = checkpoint
        self._locks, self._settings, self._on_stage = locks, settings, on_stage
        self._draft = Draft(database, checkpoint, settings)
        self._seconds: dict[str, float] = defaultdict(float)
        self._stage, self._since = "index", time.perf_counter()

    @property
    def _engine(self) -> Engine:
        """Not kept, as that would make a cycle, which holds old states until a full collection."""
        return Engine(self._settings.tuning, self._enter)

    def ingest(
        self, snapshots: Sequence[Snapshot], *, replacing: Collection[str], patient: bool
    ) -> list[Outcome | Refusal]:
        """The first of these snapshots, and what became of each one that was taken.

        A log's rows for earlier periods all go with its first new one, and so share one refit.
        """
        draft, strays = self._draft, leading_strays(snapshots)
        taken: list[tuple[Verdict, Entry] | Refusal] = []
        for count, snapshot in enumerate(snapshots):
            label = snapshot.label
            is_ahead = draft.catalogue.is_ahead(label)
            try:
                taken.append(draft.add(snapshot, replace=label in replacing, patient=patient))
            except InputError as error:
                taken.append(Refusal(label, error))
            if not snapshot.adds_up or (is_ahead and count >= strays):
                break
        results = [each if isinstance(each, Refusal) else self._standing(*each) for each in taken]
        made = {
            at: each
            for at, each in enumerate(results)
            if isinstance(each, Outcome) and each.state != "unchanged"
        }
        if made:
            alerts, last = self._record(replay(draft, self._engine)), max(made)
            places = {outcome.snapshot: at for at, outcome in made.items()}
            for at, outcome in made.items():
                own = [alert for alert in alerts if places.get(alert.snapshot, last) == at]
                seconds = dict(self._seconds) if at == last else {}
                results[at] = changed(outcome, alerts=own, seconds=seconds)
        return results

    def complete(self, label: str) -> Outcome:
        return self._apply(*self._draft.complete(label))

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
        outcomes = [self._standing(*each) for each in taken]
        if any(outcome.state != "unchanged" for outcome in outcomes):
            self._record(replay(self._draft, self._engine, backfill=True), notify=False)
        return outcomes

    def refit(self, *, cold: bool, rescore: bool) -> None:
        self._record(refit(self._draft, self._engine, cold=cold, rescore=rescore))

    def check_fit(self) -> None:
        self._record(check(self._draft, self._engine))

    def _standing(self, verdict: Verdict, entry: Entry) -> Outcome:
        if verdict != "unchanged":
            verdict, entry = self._draft.standing(entry)
        return _outcome(verdict, entry)

    def _apply(self, verdict: Verdict, entry: Entry) -> Outcome:
        outcome = _outcome(verdict, entry)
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


def _outcome(verdict: Verdict, entry: Entry) -> Outcome:
    size = entry.n_edges, entry.n_nodes
    return Outcome(entry.label, verdict, *size, entry.note, ignored=entry.n_ignored)
