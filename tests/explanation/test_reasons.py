"""Every sentence of every reason is checked against the dumps, and must speak for its alert."""

import csv
import gzip
import re
from collections import Counter
from itertools import combinations, pairwise
from statistics import mean, median

import pytest

from dynacd_stream import Monitor
from tests.incidents import as_snapshots, calm, with_incident
from tests.networks import day

NUMBER, NAME = r"([\d,.]+[kM]?|none|under 0\.001)", r"(?:node )?(\S+?)"
CLAUSES = {}


def clause(pattern):
    def register(check):
        CLAUSES[pattern.replace("#", NUMBER).replace("@", NAME)] = check

    return register


def number(text):
    if text in ("none", "under 0.001"):
        return 0
    return float(text.replace(",", "").replace("k", "e3").replace("M", "e6"))


def near(text, value):
    return number(text) == pytest.approx(value, rel=0.05, abs=0.5)


class Facts:
    """What the applied dumps say of one alert, raised by the last of them."""

    def __init__(self, alert, labels, dumps, circles, monitor):
        self.alert, self.labels, self.dumps, self.circles = alert, labels, dumps, circles
        self.a, self.b, self.fitted = alert.source, alert.target, monitor.fitted()

    def now(self, node, t=-1):
        return self.circles[t].get(node, set())

    def ever(self, node, end=None):
        return set().union(*(each.get(node, ()) for each in self.circles[:end]))

    def new(self, snapshots=1):
        return self.ever(self.a) - self.ever(self.a, -snapshots)

    def home(self, node):
        return self.fitted.communities.home[self.fitted.number(node)]

    def linked(self):
        return [label for t, label in enumerate(self.labels) if self.b in self.now(self.a, t)]

    def ways(self):
        return [
            [edge in dump for dump in self.dumps] for edge in [(self.a, self.b), (self.b, self.a)]
        ]

    def usual(self):
        return median(len(each[self.a]) for each in self.circles[-13:-1] if self.a in each)

    def weight(self, node, t=-1):
        return sum(weight for edge, weight in self.dumps[t].items() if node in edge)

    def is_within_the_past(self, text, measure):
        """A usual figure is a median of some earlier snapshots, chosen by the calendar."""
        earlier = [measure(t) for t in range(len(self.dumps) - 1)]
        return "Its past includes" in self.alert.reason or 0.95 * min(earlier) <= number(
            text
        ) <= 1.05 * max(earlier)


@clause(r"@ and @ linked (for the first time|only) in (\S+?)(, though most links here .*)?")
def _(f, a, b, how, label, remark):
    assert (a, b, [label]) == (f.a, f.b, f.linked())
    assert (label == f.labels[-1]) == (how != "only")


@clause(r"@ and @ linked in # of the # snapshots from (\S+) on(, one way and without a break.*)?")
def _(f, a, b, count, total, label, remark):
    linked = f.linked()
    assert (number(count), label) == (len(linked), linked[0])
    assert number(total) == len(f.labels) - f.labels.index(label)
    if remark:
        assert sum(now > before for way in f.ways() for before, now in pairwise([0, *way])) == 1


@clause(r"They have # and # other partners?, and share (?:only )?#")
def _(f, first, second, shared):
    assert (number(first), number(second)) == (len(f.ever(f.a)) - 1, len(f.ever(f.b)) - 1)
    assert number(shared) == len(f.ever(f.a) & f.ever(f.b))


@clause(r"@ has no other partner")
def _(f, node):
    assert len(f.ever(node)) == 1


@clause(r"The link runs across communities: (.*)")
def _(f, places):
    assert f.home(f.a) != f.home(f.b)
    for node, peers in re.findall(rf"{NAME} belongs with ([^;]*)", places):
        assert {f.home(p.removeprefix("node ")) for p in peers.split(" and ")} == {f.home(node)}


@clause(r"Their other links make it # times less likely than the average")
def _(f, factor):
    assert number(factor) >= 1.5
    assert min(len(f.ever(f.a)), len(f.ever(f.b))) > 1


@clause(r"(The|Counting each direction, the) link began # times? against # expected")
def _(f, how, times, expected):
    assert how != "The" or number(times) <= len(f.linked())
    starts = sum(now > before for way in f.ways() for before, now in pairwise([0, *way]))
    assert number(times) == starts > number(expected)


@clause(r"It stayed at # of # steps, where the usual link stays at (?:under )?#%")
def _(f, stays, steps, usual):
    after = [now for way in f.ways() for before, now in pairwise(way) if before]
    assert (number(stays), number(steps)) == (sum(after), len(after))
    assert 100 * mean(after) >= number(usual) > 0


@clause(
    r"@ (is new, and )?(reached|was reached by|gained) # (?:new )?partners?(?: in # communities)?"
    r"(?:, # of them new to the network)?(?: over # snapshots)?(?:; it usually adds #(?: a .*)?)?"
)
def _(f, node, is_new, verb, count, homes, newcomers, span, usual):
    span = int(number(span or "1"))
    new = f.new(span)
    if "That leaves out" in f.alert.reason:
        new = set(f.alert.partners) if len(f.alert.partners) < 100 else None
    if new is None:
        return
    assert (node, number(count), bool(is_new)) == (f.a, len(new), not f.ever(f.a, -1))
    if verb != "gained":
        assert all(((f.a, n) if verb == "reached" else (n, f.a)) in f.dumps[-1] for n in new)
    assert not homes or number(homes) == len(set(map(f.home, new)))
    assert not newcomers or number(newcomers) == sum(not f.ever(each, -1) for each in new)
    if usual:
        recent = range(max(len(f.dumps) - 13, 0), len(f.dumps) - span)
        added = [f.now(f.a, t) - f.ever(f.a, t) for t in recent if f.now(f.a, t) and f.ever(f.a, t)]
        assert near(usual, mean(map(len, added)))


@clause(r"That leaves out # that replaced old partners or came in a crowd")
def _(f, more):
    counted = re.search(rf"{NUMBER} (new )?partners?", f.alert.reason)[1]
    assert number(more) + number(counted) == len(f.new())


@clause(r"It had no partner in common with # of them")
def _(f, count):
    own = f.ever(f.a, -1)
    others = [f.ever(each, -1) for each in f.new()]
    strangers = sum(bool(theirs) and not own & theirs for theirs in others)
    # A partner that replaced another node is judged by that one's partners.
    assert (
        abs(number(count) - strangers) <= 1 + strangers // 10 or "That leaves out" in f.alert.reason
    )


@clause(r"None of these links was answered")
def _(f):
    assert not any({(f.a, each), (each, f.a)} <= f.dumps[-1].keys() for each in f.alert.partners)


def named(names):
    listed = re.split(", | and ", re.sub(r" and [\d,]+ others$", "", names))
    return {each.removeprefix("node ") for each in listed}


@clause(r"(?:The partners (?:include|are)|The change is largest with|Most of .* with) (.*)")
def _(f, names):
    assert named(names) <= set(f.alert.partners) & f.ever(f.a)


@clause(r"It lost (.*)")
def _(f, names):
    assert named(names) <= f.ever(f.a) - f.now(f.a)


@clause(r"@( is new, and)? took on # partners of @: (all|[\d,]+) of its # new ones")
def _(f, node, is_new, taken, owner, share, new):
    assert (number(new), bool(is_new)) == (len(f.new()), not f.ever(f.a, -1))
    assert len(f.new() & f.now(owner)) <= number(taken) <= len(f.new() & f.ever(owner))
    assert f.alert.partners[0] == owner


@clause(r".* formed # new links (?:among themselves|in a path) at once")
def _(f, count):
    pairs = combinations([f.a, *f.alert.partners], 2)
    new = sum(b in f.now(a) - f.ever(a, -1) for a, b in pairs)
    assert len(f.alert.partners) <= number(count) <= new


@clause(r"None is a likely pair, and each node usually adds # a snapshot")
def _(f, usual):
    assert number(usual) <= max(len(f.ever(each, -1)) for each in [f.a, *f.alert.partners])


@clause(
    r"(?:It|@) has (?:no partner|fallen silent|#(?: partners?)?); "
    r"(?:it usually has #|it had none in the 12 snapshots before)"
)
def _(f, node, count, usual):
    node = node or f.a
    assert number(count or "0") == len(f.now(node))
    if usual is None:
        assert not any(node in each for each in f.circles[-13:-1])
    elif f.alert.signal == "surge":
        assert near(usual, f.usual())
    else:
        assert f.is_within_the_past(usual, lambda t: len(f.now(node, t)))


@clause(r"@ has # new partners?(?: in # communities)?, and # of its old ones; it usually keeps #")
def _(f, node, new, homes, kept, usual):
    assert (number(new), number(kept)) == (len(f.new()), len(f.now(f.a) - f.new()))
    assert number(kept) < number(usual)


@clause(r"@ is linked again with # partners from an incident # snapshots? ago, .*")
def _(f, node, count, ago):
    assert number(count) <= len(f.now(f.a) & f.ever(f.a, -int(ago)))


@clause(r"@ carries # on its links; it usually carries #")
def _(f, node, weight, usual):
    assert near(weight, f.weight(node))
    assert f.is_within_the_past(usual, lambda t: f.weight(node, t))


@clause(r"The link from @ to @ weighs #; in the last # snapshots no link of either end .* #")
def _(f, source, target, weight, count, most):
    earlier = f.dumps[-1 - int(count) : -1]
    assert near(weight, f.dumps[-1][source, target])
    assert near(most, max(w for d in earlier for e, w in d.items() if source in e or target in e))


@clause(r"It was in # of them")
def _(f, count):
    assert number(count) == sum((f.a, f.b) in dump for dump in f.dumps[-31:-1])


@clause(r"The same holds for # more links? of its ends")
def _(f, count):
    assert len(f.alert.partners) <= number(count) > 0


@clause(r"The network carries #( links)?; at such a time it usually carries #")
def _(f, total, of_links, usual):
    def measure(t):
        return len(set(map(frozenset, f.dumps[t]))) if of_links else sum(f.dumps[t].values())

    assert near(total, measure(-1))
    assert f.is_within_the_past(usual, measure)


@clause(r"# steady nodes (?:fell silent at once|lost most .*, and # of them all); usually # do")
def _(f, count, silent, usual):
    assert number(count) == len(f.alert.partners) > number(usual)
    assert number(silent or count) == sum(not f.now(each) for each in f.alert.partners)


@clause(r"# nodes appeared at once; usually # do")
def _(f, count, usual):
    new = [node for node in f.circles[-1] if not any(node in each for each in f.circles[:-1])]
    assert number(count) == len(new) > 3 * number(usual)


@clause(r"# of them took the places of older nodes")
def _(f, count):
    assert 0 < number(count) <= number(f.alert.reason.split()[0])


@clause(r"Its past includes that of @, which it replaced")
def _(f, old):
    assert len(f.ever(old) & f.ever(f.a)) >= 3


@clause(r"(?:They are|The change is largest at) (.*)")
def _(f, names):
    assert named(names) <= set(f.alert.partners)


@clause(r"(All|Most) are in community #")
def _(f, how, home):
    assert mean(f.home(each) == number(home) for each in f.alert.partners) > 0.5


@clause(r"(Its|These) links weigh # in all")
def _(f, whose, weight):
    ring = {f.a, *f.alert.partners}
    own = (w for e, w in f.dumps[-1].items() if (f.a in e if whose == "Its" else ring >= set(e)))
    assert near(weight, sum(own))


@clause(r"The link from @ to @ weighs #; its last # weights were at most #")
def _(f, source, target, weight, count, most):
    earlier = [dump[source, target] for dump in f.dumps[-31:-1] if (source, target) in dump]
    found = f.dumps[-1][source, target], len(earlier), max(earlier)
    assert near(weight, found[0])
    assert (number(count), near(most, found[2])) == (found[1], True)
    assert found[0] > found[2]


@clause(r"# links of @ weigh # together; their highest recent weights add up to #")
def _(f, count, node, weight, most):
    own = [w for e, w in f.dumps[-1].items() if node in e and set(e) & set(f.alert.partners)]
    assert len(f.alert.partners) <= number(count) <= len(own)
    assert number(most) < number(weight) <= 1.01 * sum(own)


def check_reasons(url, dumps, **settings):
    """Returns how often each clause was met."""
    labels, applied, circles, met = [], [], [], Counter()
    with Monitor(url, directed=True, **settings) as monitor:
        for t, (snapshot, dump) in enumerate(zip(as_snapshots(dumps), dumps, strict=True)):
            [outcome] = monitor.ingest(snapshot)
            if outcome.state != "applied":
                continue
            labels.append(day(t))
            applied.append(dump)
            circles.append({})
            for edge in dump:
                for node, other in (edge, edge[::-1]):
                    circles[-1].setdefault(node, set()).add(other)
            for alert in outcome.alerts:
                facts = Facts(alert, labels, applied, circles, monitor)
                assert re.search(r"\d", alert.reason.split(". ")[0].replace(alert.source or "", ""))
                for sentence in alert.reason.removesuffix(".").split(". "):
                    matching = [each for each in CLAUSES if re.fullmatch(each, sentence)]
                    assert len(matching) == 1, sentence
                    [pattern] = matching
                    CLAUSES[pattern](facts, *re.fullmatch(pattern, sentence).groups())
                    met[pattern] += 1
    return met


@pytest.mark.parametrize(
    "kinds", [["scan", "ring", "newcomer"], ["takeover", "burst"], ["creep"], ["flood"], ["surge"]]
)
def test_reasons_for_planted_incidents(sqlite_url, kinds):
    dumps = calm(weighted=True)
    for kind in kinds:
        with_incident(kind, dumps)
    assert len(check_reasons(sqlite_url, dumps, n_communities=5)) >= 2


@pytest.mark.parametrize(
    "folder", ["networks/eu-email", "networks/bitcoin-alpha", "labelled/darpa98"]
)
@pytest.mark.slow
def test_reasons_on_real_networks(sqlite_url, real_data, folder):
    dumps = []
    for path in sorted((real_data / folder / "dumps").iterdir()):
        rows = list(csv.reader(gzip.decompress(path.read_bytes()).decode().splitlines()))[1:]
        dumps.append({(a, b): int(weight) for a, b, weight in rows if a != b})
    assert len(check_reasons(sqlite_url, dumps, n_communities=8, routine_share=1)) >= 10
