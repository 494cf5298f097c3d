import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dynacd_stream.core.keys import edge_keys
from dynacd_stream.detection.activity import RECENT, Activity
from dynacd_stream.detection.graph import Graph
from dynacd_stream.model.history import count_history

SIZE = 6
node = st.integers(0, SIZE - 1)
series = st.lists(st.sets(st.tuples(node, node), max_size=8), min_size=1, max_size=RECENT + 4)


def history_of(dumps, directed):
    ends = (np.array(sorted(dump), np.int64).reshape(-1, 2).T for dump in dumps)
    return count_history([edge_keys(*each, directed) for each in ends], SIZE, directed)


@given(series, st.booleans())
def test_partners_are_counted_as_by_hand(dumps, directed):
    activity = Activity(Graph(history_of(dumps, directed)))
    links = activity.first_links
    for n in range(SIZE):
        circles = [{end for edge in dump if n in edge for end in edge} - {n} for dump in dumps]
        new = [circle.difference(*circles[:t]) for t, circle in enumerate(circles)]
        assert activity.partners[n].tolist() == [len(each) for each in circles[-RECENT - 1 :]]
        assert activity.first_time[n].tolist() == [len(each) for each in new[-RECENT - 1 :]]
        assert links.partner[links.of(n)].tolist() == sorted(new[-1])
        sent = [not directed or (n, other) in dumps[-1] for other in sorted(new[-1])]
        assert links.sent[links.of(n)].tolist() == sent
        usual = [len(each) for each in circles[-RECENT - 1 : -1] if each] or [0]
        assert activity.usual_partners(np.array([n])) == np.median(usual)
    assert np.array_equal(links.node[links.twin], links.partner)


@given(series, st.sets(st.tuples(node, node)), st.booleans())
def test_counting_only_the_newest_snapshot_gives_the_same(dumps, newest, directed):
    before, after = (Graph(history_of(each, directed)) for each in (dumps, [*dumps, newest]))
    origins = np.where(before.degrees[:-1] > 0, np.arange(SIZE), -1)
    followed, counted = Activity(before).followed_by(after, origins), Activity(after)
    for name in ("partners", "first_time", "lately", "linked", "first_links"):
        np.testing.assert_equal(getattr(followed, name), getattr(counted, name))


@given(series, st.booleans(), st.data())
def test_a_history_cut_short_equals_one_counted_that_far(dumps, directed, data):
    length = data.draw(st.integers(1, len(dumps)))
    cut, counted = history_of(dumps, directed).until(length), history_of(dumps[:length], directed)
    assert all(map(np.array_equal, cut, counted))
