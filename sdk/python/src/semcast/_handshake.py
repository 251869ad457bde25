"""The device's side of proving that it and the gateway share a secret."""

import hmac
import secrets
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any

from websockets.asyncio.server import ServerConnection

from ._json import encode, object_of


def _plain(host: str) -> IPv4Address | IPv6Address:
    # Each end has its own name for a scope, and may see IPv4 through an IPv6 socket.
    address = ip_address(host.strip("[]").partition("%")[0])
    return getattr(address, "ipv4_mapped", None) or address


def is_own(address: str, own: tuple[Any, ...]) -> bool:
    host, _, port = address.rpartition(":")
    try:
        return (_plain(host), port) == (_plain(own[0]), str(own[1]))
    except ValueError:
        return False


async def prove(
    socket: ServerConnection, hello: dict[str, Any], secret: str, after: str | None, check_address: bool
) -> str | None:
    """Answers a `hello`. Gives the reason if the caller is not the gateway."""
    theirs, address, ours = hello.get("nonce"), hello.get("address"), secrets.token_hex(16)
    if not isinstance(theirs, str) or not isinstance(address, str):
        return "malformed hello"
    if check_address and not is_own(address, socket.local_address):
        return "that address is not this device's"

    def proof(side: str) -> str:
        text = "\n".join([side, theirs, ours, address])
        return hmac.new(secret.encode(), text.encode(errors="replace"), "sha256").hexdigest()

    await socket.send(encode(type="proof", nonce=ours, proof=proof("device"), **({"after": after} if after else {})))
    welcome = object_of(await socket.recv())
    given = str(welcome.get("proof")).encode(errors="replace")
    is_met = welcome.get("type") == "welcome" and hmac.compare_digest(given, proof("gateway").encode())
    return None if is_met else "wrong welcome"
