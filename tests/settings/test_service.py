import pytest

from dynacd_stream import InputError
from dynacd_stream.settings import load_settings


@pytest.mark.parametrize(
    "url",
    ["dynacd.example.org", "localhost:8464", "//a.test", "http://a.test/my pages", "http://a/?b"],
)
def test_a_public_url_that_cannot_start_a_link_is_refused(monkeypatch, url):
    monkeypatch.setenv("DYNACD_PUBLIC_URL", url)
    with pytest.raises(InputError, match="DYNACD_PUBLIC_URL: must look like https://HOST"):
        load_settings()


@pytest.mark.parametrize("url", ["https://a.test", "http://[::1]:8464/my%20pages/"])
def test_a_public_url_may_have_a_port_and_a_path(url):
    assert load_settings(public_url=url).service.public_url == url
