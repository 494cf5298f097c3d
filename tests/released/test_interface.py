"""A program written against any release keeps working. The samples must never be rewritten."""

import json
from pathlib import Path

import pytest

from tests.released.interface import describe

SAMPLES = sorted((Path(__file__).parent / "samples").glob("interface-*.json"))


@pytest.fixture(scope="module")
def today():
    return describe()


@pytest.fixture(params=SAMPLES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_commands_keep_their_flags_and_arguments(released, today):
    for path, then in released["commands"].items():
        now = today["commands"][path]
        for flag, choices in then["flags"].items():
            assert set(choices) <= set(now["flags"][flag]), (path, flag)
        for at, (count, required) in enumerate(now["arguments"]):
            count_then, required_then = [*then["arguments"], [count, False]][at]
            assert count == count_then, path
            assert required <= required_then, path
        assert len(now["arguments"]) >= len(then["arguments"]), path


@pytest.mark.parametrize("part", ["routes", "settings", "keys"])
def test_routes_settings_and_keys_are_only_added_to(released, today, part):
    for name, then in released[part].items():
        assert set(then) <= set(today[part][name]), name


def test_an_alert_keeps_the_order_of_its_fields(released, today):
    then = released["keys"]["alert"]
    assert today["keys"]["alert"][: len(then)] == then


def test_exported_names_keep_their_members_and_arguments(released, today):
    for name, members in released["names"].items():
        assert set(members.pop("bases")) <= set(today["names"][name]["bases"]), name
        for member, then in members.items():
            now = today["names"][name][member]
            for each, was in then.items():
                # A parameter may gain a default, and the kinds that alert may become more.
                if each == "alert_on":
                    assert now[each]["default"].startswith(was["default"].removesuffix(")"))
                    was["default"] = now[each]["default"]
                assert now[each] | {"default": was["default"] and now[each]["default"]} == was, each
            added = [now[each] for each in now.keys() - then.keys()]
            assert all(each["default"] or each["collects"] for each in added), (name, member)
