"""The records with which players announce themselves. They are only for use in a namespace."""

import contextlib
import uuid

from zeroconf import ServiceInfo, Zeroconf


@contextlib.contextmanager
def announced(address, *records):
    """A record is a service type, an instance's name, a port and the TXT entries."""
    with Zeroconf(interfaces=[address]) as responder:
        for kind, name, port, entries in records:
            where = {"port": port, "parsed_addresses": [address], "server": f"host-{address.split('.')[-1]}.local."}
            info = ServiceInfo(f"{kind}.local.", f"{name}.{kind}.local.", properties=entries, **where)
            responder.register_service(info, cooperating_responders=True, strict=False)
        yield


def kodi(name, port=9090, web_port=8080, suffixes=False):
    """Each of the two servers is announced if it is turned on. Some versions add its role to the name."""
    entries = {"txtvers": "1", "uuid": str(uuid.uuid5(uuid.NAMESPACE_OID, name))}
    servers = [("_xbmc-jsonrpc._tcp", " jsonrpc-tcp", port), ("_xbmc-jsonrpc-h._tcp", " jsonrpc-http", web_port)]
    return [(kind, name + role * suffixes, number, entries) for kind, role, number in servers if number]


def home_assistant(name, url, port=8123):
    entries = {"location_name": name, "uuid": uuid.uuid5(uuid.NAMESPACE_OID, name).hex, "version": "2026.12.2"}
    entries |= {"external_url": "", "internal_url": url, "base_url": url, "requires_api_password": "True"}
    return "_home-assistant._tcp", name, port, entries


def cast(name, port=8009, model="Chromecast"):
    """The instance is named for the model and an id. The owner's name for it is in `fn`."""
    identifier = uuid.uuid5(uuid.NAMESPACE_OID, name).hex
    entries = {"id": identifier, "ve": "05", "md": model, "ic": "/setup/icon.png", "fn": name, "st": "0", "rs": ""}
    return "_googlecast._tcp", f"{model.replace(' ', '-')}-{identifier}", port, entries
