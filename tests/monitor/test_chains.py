"""An intruder's hops through the made-up office, and context that is new."""

import json
from datetime import timedelta

import pytest

from benchmarks import office
from benchmarks.office import INTRUSION, Session, address
from dynacd_stream import Monitor

READING = {"period": "1d", "weight": "bytes", "context": "dst_port,user"}
HOSTS = [INTRUSION[0].source, *(hop.target for hop in INTRUSION)]
NAMES = {address(host): host for host in office.HOSTS}
DAY = 13 * 24


def high_alerts(folder, sessions, **settings):
    logs = office.write(folder, sessions)
    with Monitor(folder / "store.db", **READING | settings) as monitor:
        monitor.ingest(logs)
        return monitor.alerts(priority="high")[::-1]


def hosts_of(alert):
    return [NAMES[each] for each in (alert.source, *alert.partners)]


def at_hours(*hours):
    return [hop._replace(hour=DAY + hour) for hop, hour in zip(INTRUSION, hours, strict=True)]


def sent_to(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize("settings", [{}, {"context": "none"}, {"directed": False}])
def test_three_hops_are_one_alert_with_its_links_in_order(tmp_path, settings):
    [alert] = [each for each in high_alerts(tmp_path, INTRUSION, **settings) if each.signal]
    assert alert.score > 0.8
    assert (alert.signal, hosts_of(alert)) == ("chain", HOSTS)
    assert "3 hops, one after another, in 12 hours from 2025-03-14 10:12 UTC" in alert.reason
    for link, hop in zip(alert.links, INTRUSION, strict=True):
        assert (link.source, link.target) == (address(hop.source), address(hop.target))
        assert link.first == office.FIRST_DAY + timedelta(hours=hop.hour)
        assert link.weight == pytest.approx(3 * hop.size, rel=0.3)
        if "context" not in settings:
            assert dict(link.context) == {"dst_port": (str(hop.port),), "user": (hop.user,)}
    assert ("dst_port 5985 is new for the network" in alert.reason) == ("context" not in settings)


@pytest.mark.slow
def test_the_routine_and_hops_in_the_wrong_order_make_no_chain(tmp_path):
    assert high_alerts(tmp_path / "calm", []) == []
    assert "chain" not in {a.signal for a in high_alerts(tmp_path / "back", at_hours(22, 14, 10))}


@pytest.mark.slow
def test_a_chain_outlives_a_restart_and_is_sent_again_when_it_grows(db_url, tmp_path):
    hooks = {"log": {"kind": "file", "path": tmp_path / "sent", "min_priority": "high"}}
    logs = office.write(tmp_path, at_hours(-14, -10, 22))
    for some in (logs[:12], logs[12:13], logs[13:14], logs[14:]):
        with Monitor(db_url, hooks=hooks, **READING) as monitor:
            monitor.ingest(some)
            monitor.deliver()
            alerts = monitor.alerts(priority="high")
    grown, first = alerts
    assert [each["id"] for each in sent_to(tmp_path / "sent")] == [first.id, grown.id]
    assert (hosts_of(first), hosts_of(grown)) == (HOSTS[:3], HOSTS)
    assert (first.state, grown.state) == ("resolved", "firing")
    assert [link.snapshot[-2:] for link in grown.links] == ["13", "13", "14"]
    assert all(link.rows == 3 for link in grown.links)


@pytest.mark.slow
def test_a_chain_that_grows_within_an_open_day_keeps_its_id_and_is_sent_once(tmp_path):
    logs = office.write(tmp_path)
    header, *rows = logs[13].read_text().splitlines()
    with Monitor(tmp_path / "store.db", **READING) as monitor:
        monitor.ingest(logs[:13])
        raised = []
        for hour in range(0, 24, 4):
            own = [row for row in rows if hour <= int(row[11:13]) < hour + 4]
            (part := tmp_path / f"part-{hour}.csv").write_text("\n".join([header, *own]))
            raised += [alert for each in monitor.ingest(part) for alert in each.alerts]
        raised += [alert for each in monitor.ingest(logs[14:]) for alert in each.alerts]
        standing = monitor.alerts(priority="high", state="firing")
    [sent] = [alert for alert in raised if alert.signal == "chain"]
    assert (hosts_of(sent), sent.early) == (HOSTS[:3], True)
    assert [(each.id, hosts_of(each)) for each in standing] == [(sent.id, HOSTS)]


def test_an_ordinary_link_between_two_odd_ones_is_part_of_the_chain(tmp_path):
    sessions = [
        INTRUSION[0]._replace(hour=DAY + 7),
        Session(DAY + 12, "legal-pc8", "legal-web", 443, "legal8", 100e3),
        INTRUSION[2]._replace(source="legal-web"),
    ]
    [alert] = high_alerts(tmp_path, sessions)
    assert hosts_of(alert) == ["design-pc3", "legal-pc8", "legal-web", "payroll-db"]
    assert alert.links[1].note.startswith("ordinary in itself")


@pytest.mark.slow
@pytest.mark.parametrize(("port", "user"), [(22, "legal8"), (443, "mallory")])
def test_a_new_value_on_an_old_link_alerts(tmp_path, port, user):
    [alert] = high_alerts(tmp_path, [Session(DAY + 12, "legal-pc8", "legal-web", port, user, 1e5)])
    assert (alert.signal, hosts_of(alert)) == ("novelty", ["legal-pc8", "legal-web"])
    value = "dst_port 22" if port == 22 else "user mallory"
    assert f"{value} is new for the network" in alert.reason
    assert value not in str(alert.without_context())


@pytest.mark.slow
def test_a_value_that_is_new_everywhere_at_once_is_one_alert(tmp_path):
    desks = [desk for team in office.DESKS.values() for desk in team]
    sessions = [Session(DAY + 12, desk, "dns", 853, desk.replace("-pc", ""), 1e3) for desk in desks]
    [alert] = high_alerts(tmp_path, sessions)
    assert (alert.source, len(alert.partners)) == (address("dns"), len(desks))


@pytest.mark.slow
def test_a_source_port_changes_no_alert(tmp_path):
    plain, noisy = (
        high_alerts(tmp_path / context, INTRUSION, context=context)
        for context in ("dst_port,user", "dst_port,user,src_port")
    )
    assert [(a.id, a.score, a.reason) for a in plain] == [(a.id, a.score, a.reason) for a in noisy]


@pytest.mark.slow
def test_a_late_day_is_judged_again_with_the_hops_before_it(tmp_path):
    logs = office.write(tmp_path, at_hours(-38, -10, 22))
    with Monitor(tmp_path / "store.db", **READING) as monitor:
        monitor.ingest([*logs[:12], *logs[13:]])
        assert HOSTS not in map(hosts_of, monitor.alerts(signal="chain"))
        monitor.ingest(logs[12])
        assert HOSTS in map(hosts_of, monitor.alerts(signal="chain"))


@pytest.mark.slow
def test_a_scan_elsewhere_hides_no_chain_and_is_no_spike(tmp_path):
    hops = [INTRUSION[1]._replace(size=1e7), INTRUSION[2]]
    desks = [desk for team in office.TEAMS[:-1] for desk in office.DESKS[team]]
    scan = [Session(DAY + 3, "support-pc1", d, 443, "x", 1e3) for d in desks if d not in HOSTS]
    found = high_alerts(tmp_path, [*hops, *scan], context="none")
    assert sorted(alert.signal for alert in found) == ["chain", "scan"]
    assert HOSTS[1:] in map(hosts_of, found)


@pytest.mark.slow
def test_an_ordinary_new_link_at_a_chains_end_does_not_send_it_again(tmp_path):
    visit = Session(DAY + 14, "research-web", "research-files", 445, "research_app", 1e5)
    [alert] = high_alerts(tmp_path, [*at_hours(-14, -10, 0)[:2], visit])
    assert hosts_of(alert) == HOSTS[:3]
