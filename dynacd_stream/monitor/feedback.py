"""Verdicts and silences, as the engine takes them."""

import numpy as np

from dynacd_stream.detection.feedback import Feedback, Subject
from dynacd_stream.monitor.draft import Draft
from dynacd_stream.monitor.lessons import finding_of, learned
from dynacd_stream.store import silences


def feedback_for(draft: Draft) -> Feedback:
    network = draft.base.network
    with draft.database.reading() as connection:
        lessons = learned(connection, network)
        in_force = silences.active(connection, network.id, draft.now)
    covers = silences.covering(in_force)
    false: dict[Subject, float] = {}
    for alert in lessons.false:
        false[finding_of(alert)] = max(false.get(finding_of(alert), 0), alert.score or 0)
    return Feedback(
        false=false,
        distrusted=lessons.distrusted,
        is_silenced=(lambda names: covers(*[*names, None][:2])) if in_force else None,
        names_of=lambda ids: draft.naming.names(np.array(ids, np.int64)),
    )
