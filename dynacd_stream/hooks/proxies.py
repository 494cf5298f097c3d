"""Which proxy the environment names for a URL. httpx's own reading fails on IPv6 and on ranges."""

import os
from ipaddress import ip_address, ip_network

import httpx

from dynacd_stream.hooks.destination import DeliveryError

_USUAL_PORTS = {"http": 80, "https": 443}


def proxy_for(url: httpx.URL) -> httpx.Proxy | None:
    variable, address = _first_set(f"{url.scheme}_proxy", "all_proxy")
    exempt = _first_set("no_proxy")[1].replace(",", " ").lower().split()
    if not address or any(_covers(entry, url) for entry in exempt):
        return None
    try:
        proxy = httpx.Proxy(address if "://" in address else f"http://{address}")
        if proxy.url.host:
            return proxy
    except (ValueError, httpx.InvalidURL):
        pass
    raise DeliveryError(f"{variable} must look like http://HOST:PORT or socks5://HOST:PORT")


def _first_set(*names: str) -> tuple[str, str]:
    """A variable's name and value. Lower case wins, as it does in curl."""
    spellings = (each for name in names for each in (name, name.upper()))
    name = next((each for each in spellings if os.environ.get(each)), "")
    return name, os.environ.get(name, "").strip()


def _covers(entry: str, url: httpx.URL) -> bool:
    """An entry is *, a domain, an address or a range. It may have a scheme or a port."""
    scheme, _, host = entry.rpartition("://")
    if host.startswith("["):
        host, _, port = host[1:].partition("]")
        host, port = (host + port, "") if port.startswith("/") else (host, port.lstrip(":"))
    else:
        host, _, port = host.partition(":") if host.count(":") == 1 else (host, "", "")
    own_port = str(url.port or _USUAL_PORTS[url.scheme])
    if scheme not in ("", url.scheme) or port not in ("", own_port):
        return False
    try:
        return ip_address(url.host) in ip_network(host, strict=False)
    except ValueError:
        return host == "*" or f".{url.host.rstrip('.')}".endswith(f".{host.strip('*.')}")
