"""The moment at which another server takes over a key, and what a stand-in then holds."""

from support.inspection import expiries
from support.memcached import Memcached
from support.text_client import TextClient
from support.wait import wait_until

COPY = ":keyway:2:copy:"


def wait_until_decided(client: TextClient, key: str = "absent") -> None:
    """Until some server decides the key again. It creates and changes no item."""

    def is_decided() -> bool:
        return client.store("cas", key, "", cas=2**40) in (b"NOT_FOUND", b"EXISTS")

    wait_until(is_decided, f"a server to decide {key}")


def copies(stand_in: Memcached) -> dict[str, str]:
    """The keys under which it has copies, by the clients' keys. For a single outage."""
    return {key.partition(COPY)[0]: key for key in expiries(stand_in) if COPY in key}
