from datetime import timedelta

import pytest

from dynacd_stream import InputError
from dynacd_stream.settings import load_settings


@pytest.fixture
def config(tmp_path):
    def write(text):
        (tmp_path / "dynacd.toml").write_text(text)
        return tmp_path / "dynacd.toml"

    return write


def test_flags_beat_variables_beat_a_networks_section_beats_the_top(config, monkeypatch):
    file = config(
        "window = 10\nwarmup = 10\nseed = 10\nrefit_every = 10\nquiet_after = '2h'\n"
        "[networks.mail]\nwindow = 11\nwarmup = 11\nseed = 11\n"
    )
    monkeypatch.setenv("DYNACD_WINDOW", "12")
    monkeypatch.setenv("DYNACD_WARMUP", "12")
    mail = load_settings(file, network="mail", window=13, seed=None).current
    assert (mail.window, mail.warmup, mail.seed, mail.refit_every) == (13, 12, 11, 10)
    assert mail.quiet_after == timedelta(hours=2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("treshold = 0.5", "dynacd.toml: treshold: unknown setting; did you mean threshold"),
        ("threshold = 5", "dynacd.toml: threshold: .*less than 1"),
        ("[networks.a]\nwindow = 'x'", "network 'a': window"),
        ("[networks.a]\ndb = 'x'", "does not belong to one network"),
        ("networks = 3", "must be sections"),
        ("\nwindow = ", "dynacd.toml: .*line 2|end of document"),
        ("period = 'fortnight'", "period"),
        ("quiet_after = 'soon'", "not a duration.*or 'auto' or 'never'"),
    ],
)
def test_a_bad_file_is_refused_with_the_place_and_the_cause(config, text, message):
    with pytest.raises(InputError, match=message):
        load_settings(config(text))


def test_a_bad_variable_is_named(monkeypatch):
    monkeypatch.setenv("DYNACD_THRESHOLD", "high")
    with pytest.raises(InputError, match="DYNACD_THRESHOLD"):
        load_settings()


def test_secrets_are_not_shown(config):
    settings = load_settings(config("token = 'hunter2'\ndb = 'postgresql://u:hunter2@localhost/x'"))
    assert "hunter2" not in repr(settings)
    with pytest.raises(InputError) as refusal:
        load_settings(config("token = ['hunter2']"))
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("name", ["Mail", "mial", "mails", "mal", "mail_"])
def test_a_near_miss_of_a_configured_network_is_refused(config, name):
    with pytest.raises(InputError, match=f"no network '{name}'; did you mean 'mail'") as refusal:
        load_settings(config(f"network = '{name}'\n[networks.mail]\nwindow = 9\n"))
    line = str(refusal.value).rpartition(" ")[2]
    both = config(f"[networks.mail]\nwindow = 9\n{line}\n")
    assert load_settings(both, network=name).current.window == 200
    assert load_settings(both, network="mail").current.window == 9


def test_the_files_own_choice_counts_as_configured(config):
    with pytest.raises(InputError, match="did you mean 'mail'"):
        load_settings(config("network = 'mail'"), network="MAIL")


@pytest.mark.parametrize("name", ["default", "mail2", "site-b", "west", "dn"])
def test_other_networks_need_no_section(config, name):
    file = config("".join(f"[networks.{n}]\n" for n in ("Default", "mail", "site-a", "east", "db")))
    assert load_settings(file, network=name).service.network == name


def test_a_stored_network_is_no_misspelling(config):
    file = config("[networks.mail]\n")
    settings = load_settings(file, network="Mail", is_stored=lambda s: s.network == "Mail")
    assert list(settings.networks) == ["mail", "Mail"]
