"""Finding a gateway, and being found by one, with multicast DNS."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from ipaddress import ip_address

import ifaddr
from zeroconf import ServiceStateChange
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo, AsyncZeroconf

from ._errors import Unreachable

GATEWAYS, DEVICES = "_semcast._tcp.local.", "_semcast-device._tcp.local."


@dataclass(frozen=True)
class Gateway:
    """A gateway as it advertises itself. Its `id` outlasts restarts and changes of address."""

    id: str
    name: str
    url: str


async def async_find(timeout: float = 5, *, id: str | None = None) -> Gateway:
    """The first gateway to answer on the local network, or the one with this `id`. Else raises `Unreachable`."""
    found: asyncio.Queue[Gateway] = asyncio.Queue()
    lookups: list[asyncio.Task[None]] = []

    async def look_up(name: str) -> None:
        info = AsyncServiceInfo(GATEWAYS, name)
        if await info.async_request(mdns.zeroconf, 1000 * timeout) and (addresses := info.parsed_scoped_addresses()):
            # IPv4 comes first in the list. A loopback address is good only on the gateway's own machine.
            best = min(addresses, key=lambda one: (ip_address(one).is_loopback, ip_address(one).is_link_local))
            url = f"http://[{best}]:{info.port}" if ":" in best else f"http://{best}:{info.port}"
            gateway = Gateway(info.decoded_properties.get("id") or "", info.get_name(), url)
            if id in (None, gateway.id):
                found.put_nowait(gateway)

    def seen(name: str, state_change: ServiceStateChange, **_: object) -> None:
        if state_change is not ServiceStateChange.Removed:
            lookups.append(asyncio.create_task(look_up(name)))

    try:
        async with AsyncZeroconf() as mdns, AsyncServiceBrowser(mdns.zeroconf, GATEWAYS, handlers=[seen]):
            try:
                return await asyncio.wait_for(found.get(), timeout)
            finally:
                for lookup in lookups:
                    lookup.cancel()
    except OSError as error:
        raise Unreachable(f"no gateway was found on the local network in {timeout} s; give its URL") from error


@asynccontextmanager
async def advertised(name: str, id: str, host: str, port: int) -> AsyncIterator[None]:
    own = [ip.ip for adapter in ifaddr.get_adapters() for ip in adapter.ips if isinstance(ip.ip, str)]
    addresses = [one for one in own if not ip_address(one).is_loopback] if ip_address(host).is_unspecified else [host]
    if not addresses:
        raise Unreachable("this machine has no network address to advertise")
    # A DNS label holds 63 bytes, some of which a clash of names needs for its number.
    label = name.replace(".", " ").encode()[:56].decode(errors="ignore")
    info = AsyncServiceInfo(
        DEVICES,
        f"{label}.{DEVICES}",
        port,
        properties={"txtvers": "1", "id": id},
        server=f"semcast-{id}.local.",
        parsed_addresses=addresses,
    )
    async with AsyncZeroconf(interfaces=addresses) as mdns:
        await mdns.async_register_service(info, allow_name_change=True)
        yield
