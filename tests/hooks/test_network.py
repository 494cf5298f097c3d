"""Proxies and private certificate authorities, all on loopback."""

import os
import socket
import socketserver
import ssl
import threading
from contextlib import closing

import httpx
import pytest
import trustme

from dynacd_stream.hooks.proxies import proxy_for
from tests.hooks.parts import Receiver
from tests.hooks.test_kinds import failure, send
from tests.ports import reserved_port


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch, hurried):
    for name in list(os.environ):
        if name.lower().endswith(("_proxy", "_ca_bundle")) or name.startswith("SSL_CERT_"):
            monkeypatch.delenv(name)


def hook(kind, url):
    return {"kind": kind, "url": url.replace("http", "json") if kind == "apprise" else url}


@pytest.mark.parametrize(
    ("entry", "exempt", "proxied"),
    [
        ("*", "a.test", None),
        ("A.test", "b.a.test", "ba.test"),
        (".a.test", "a.test", "a.test.b"),
        ("*.a.test", "b.a.test", "test"),
        ("a.test:80", "a.test", "a.test:81"),
        ("http://a.test", "a.test", "b.test"),
        ("10.0.0.0/8", "10.1.2.3", "11.0.0.1"),
        ("0.0.1", "a.0.0.1", "10.0.0.2"),
        ("::1", "[::1]:9", "[::2]"),
        ("[::1]", "[::1]", "127.0.0.1"),
        ("[::1]:9", "[::1]:9", "[::1]"),
        ("fd00::/8", "[fd12::1]", "[fe80::1]"),
        ("[fd00::]/8", "[fd12::1]", "a.test"),
    ],
)
def test_no_proxy_takes_domains_addresses_and_ranges(monkeypatch, entry, exempt, proxied):
    monkeypatch.setenv("HTTP_PROXY", "127.0.0.1:3128")
    monkeypatch.setenv("NO_PROXY", f"[, <local> ,{entry}")
    assert proxy_for(httpx.URL(f"http://{exempt}")) is None
    assert proxied is None or proxy_for(httpx.URL(f"http://{proxied}")).url.port == 3128


def test_a_request_goes_by_the_proxy_unless_its_range_is_exempt(receiver, monkeypatch):
    with closing(Receiver()) as proxy:
        monkeypatch.setenv("HTTP_PROXY", f"http://127.0.0.1:{proxy.server_port}")
        for exempt in ("[::1],fd00::/8", "[::1],127.0.0.0/8"):
            monkeypatch.setenv("NO_PROXY", exempt)
            send(receiver.hook())
    assert [request.path for request in proxy.requests] == [receiver.url]
    assert len(receiver.requests) == 1


def test_trouble_with_a_proxy_names_its_variable(receiver, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", "socks4://me:hunter2@127.0.0.1:1")
    assert str(failure(receiver.hook())).startswith("ALL_PROXY must look like")
    monkeypatch.setenv("ALL_PROXY", f"http://127.0.0.1:{reserved_port()}")
    assert "refused, by way of the proxy" in str(failure(receiver.hook()))


@pytest.mark.parametrize("kind", ["webhook", "apprise"])
def test_a_socks_proxy_is_used(receiver, monkeypatch, kind):
    ports = []

    class Socks(socketserver.BaseRequestHandler):
        def handle(self):
            client = self.request
            client.recv(99)
            client.sendall(b"\5\0")
            ports.append(int.from_bytes(client.recv(99)[-2:]))
            client.sendall(b"\5\0\0\1" + bytes(6))
            with socket.create_connection(receiver.server_address) as server:
                while not receiver.requests:
                    client.settimeout(0.05)
                    try:
                        server.sendall(client.recv(2**16))
                    except TimeoutError:
                        continue
                client.sendall(server.recv(2**16))

    with socketserver.TCPServer(("127.0.0.1", 0), Socks) as proxy:
        threading.Thread(target=proxy.handle_request, daemon=True).start()
        monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{proxy.server_address[1]}")
        send(hook(kind, receiver.url))
    assert ports == [receiver.server_port]


@pytest.mark.parametrize("kind", ["webhook", "apprise"])
def test_ssl_cert_file_names_a_private_authority(tmp_path, monkeypatch, kind):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with closing(Receiver(context)) as receiver:
        settings = hook(kind, receiver.url)
        assert kind == "apprise" or "SSL_CERT_FILE" in str(failure(settings))
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "absent.pem"))
        assert "SSL_CERT_FILE cannot be used: No such file" in str(failure(settings))
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        send(settings)
        assert len(receiver.requests) == 1
