"""TLS on listeners, and towards memcached -Z."""

import json
import random
import ssl
from pathlib import Path

import pytest
from pymemcache.client.base import Client

from support import network
from support.certificates import Authority
from support.fleet import pool
from support.keyway import run_keyway
from support.memcached import tls_flags
from support.outage import SURVEY_CONNECTIONS
from support.text_client import TextClient, store_command
from support.wait import wait_until


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path, "authority")


@pytest.fixture
def stranger(tmp_path):
    return Authority(tmp_path, "stranger")


def listen_with_tls(fleet, certificate, env=None, **tls):
    listener = {"address": fleet.ports.address(), "tls": certificate.settings() | tls}
    return fleet.keyway(config={"listen": [listener]}, env=env)


def connect(keyway, context):
    return TextClient(
        context.wrap_socket(network.connect(keyway.address), server_hostname="localhost")
    )


def tls_memcached(fleet, certificate, *options):
    return fleet.memcached(*tls_flags(certificate, *options))


def system_settings(directory, *lines):
    """The environment of a system whose openssl.cnf has these defaults for TLS."""
    path = directory / "openssl.cnf"
    sections = ["openssl_conf=init", "[init]", "ssl_conf=ssl", "[ssl]", "system_default=defaults"]
    path.write_text("\n".join([*sections, "[defaults]", *lines, ""]))
    return {"OPENSSL_CONF": str(path)}


def set_through_pool(fleet, server, ca, env=None):
    main = pool([server], tls={"ca": ca}, connect_timeout_ms=20_000, timeout_ms=20_000)
    return fleet.keyway(config={"pools": {"main": main}}, env=env).text().set("key", "value")


def assert_carries_every_size(client):
    generator = random.Random(1)
    sizes = [0, 1, 2047, 2048, 16383, 16384, 16385, 200_000, 1_000_000]
    values = {b"k%d" % size: generator.randbytes(size) for size in sizes}
    client.send(b"".join(store_command("set", key, value) for key, value in values.items()))
    assert [client.read_line() for _ in values] == [b"STORED"] * len(values)
    keys = list(values) * 8
    assert [item.value for item in client.get_many(*keys)] == [values[key] for key in keys]


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_listener_carries_values_of_every_size(fleet, authority, version):
    context = authority.client_context()
    context.minimum_version = context.maximum_version = version
    with connect(listen_with_tls(fleet, authority.issue("keyway")), context) as client:
        assert_carries_every_size(client)
        client.send(b"get k1000000\r\n" * 8 + b"quit\r\n")
        assert client.read_to_end().count(b"\r\nEND\r\n") == 8


def test_a_real_client_uses_tls(fleet, authority):
    keyway = listen_with_tls(fleet, authority.issue("keyway"))
    client = Client(("localhost", keyway.port), tls_context=authority.client_context())
    assert client.set("key", b"value", noreply=False)
    assert client.get("key") == b"value"
    client.close()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("system", [[], ["MinProtocol=TLSv1", "CipherString=ALL:@SECLEVEL=0"]])
def test_a_listener_refuses_plaintext_and_old_versions(fleet, tmp_path, authority, system):
    keyway = listen_with_tls(fleet, authority.issue("keyway"), system_settings(tmp_path, *system))
    plain = keyway.text()
    plain.send("version\r\n")
    assert b"VERSION" not in plain.read_to_end()
    old = authority.client_context()
    old.set_ciphers("ALL:@SECLEVEL=0")
    old.minimum_version = old.maximum_version = ssl.TLSVersion.TLSv1_1
    with pytest.raises(ssl.SSLError, match="PROTOCOL_VERSION"):
        connect(keyway, old)


def test_a_listener_keeps_the_system_s_minimum_and_ciphers(fleet, tmp_path, authority):
    suite = "TLS_CHACHA20_POLY1305_SHA256"
    env = system_settings(tmp_path, "MinProtocol=TLSv1.3", f"Ciphersuites={suite}")
    keyway = listen_with_tls(fleet, authority.issue("keyway"), env)
    context = authority.client_context()
    with context.wrap_socket(network.connect(keyway.address), server_hostname="localhost") as tls:
        assert tls.cipher()[0] == suite
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    with pytest.raises(ssl.SSLError, match="PROTOCOL_VERSION"):
        connect(keyway, context)


def test_a_pool_keeps_the_system_s_minimum(fleet, tmp_path, authority):
    env = system_settings(tmp_path, "MaxProtocol=TLSv1.2")
    server = listen_with_tls(fleet, authority.issue("server"), env)
    assert set_through_pool(fleet, server, authority.path) == b"STORED"
    env = system_settings(tmp_path, "MinProtocol=TLSv1.3")
    assert b"protocol version" in set_through_pool(fleet, server, authority.path, env)


@pytest.mark.parametrize("sends_chain", [False, True])
def test_an_intermediate_alone_is_trusted_but_not_its_kin(fleet, tmp_path, authority, sends_chain):
    ours, sibling = (Authority(tmp_path, name, authority) for name in ("ours", "sibling"))
    listener = listen_with_tls(fleet, authority.issue("keyway"), client_ca=ours.path)
    for number, issuer in enumerate([ours, sibling, authority]):
        certificate = issuer.issue(f"peer{number}")
        if sends_chain:
            chain = dict.fromkeys([certificate.cert, issuer.path, authority.path])
            certificate.cert.write_text("".join(Path(each).read_text() for each in chain))
        reply = set_through_pool(fleet, tls_memcached(fleet, certificate), ours.path)
        context = authority.client_context(certificate)
        if issuer is ours:
            assert reply == b"STORED"
            with connect(listener, context) as client:
                assert client.set("key", "value") == b"STORED"
        else:
            assert b"certificate verify failed" in reply
            with pytest.raises(OSError), connect(listener, context) as client:
                client.get("key")


def test_client_certificates_are_checked(fleet, authority, stranger):
    keyway = listen_with_tls(fleet, authority.issue("keyway"), client_ca=authority.path)
    with connect(keyway, authority.client_context(authority.issue("friend"))) as client:
        assert client.set("key", "value") == b"STORED"
    for certificate, cause in (None, "did not return a certificate"), (
        stranger.issue("foe"),
        "issuer",
    ):
        with pytest.raises(OSError), connect(
            keyway, authority.client_context(certificate)
        ) as client:
            client.get("key")
        keyway.wait_for_log(cause)
    assert "closed a client" in keyway.log


def test_a_listener_s_own_rules(fleet, authority):
    certificate = authority.issue("keyway")
    rules = {"client_cert": "optional", "min_version": "1.3"}
    config = json.dumps({"listen": {"address": "localhost", "tls": certificate.settings() | rules}})
    result = run_keyway("check", "--config", "/dev/stdin", stdin=config)
    assert result.returncode == 1 and 'client_cert: needs "client_ca"' in result.stderr
    keyway = listen_with_tls(fleet, certificate, client_ca=authority.path, **rules)
    context = authority.client_context()
    with connect(keyway, context) as client:
        assert client.set("key", "value") == b"STORED"
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    with pytest.raises(ssl.SSLError, match="PROTOCOL_VERSION"):
        connect(keyway, context)


def test_a_reload_rereads_the_certificate_and_keeps_clients(fleet, authority, stranger):
    certificate = authority.issue("keyway")
    keyway = listen_with_tls(fleet, certificate)
    with connect(keyway, authority.client_context()) as early:
        certificate.key.write_text("not a key")
        keyway.hang_up()
        keyway.wait_for_log(f"cannot use {certificate.key}")
        connect(keyway, authority.client_context()).close()

        assert stranger.issue("keyway") == certificate
        keyway.hang_up()
        keyway.wait_for_log("configuration reloaded")
        connect(keyway, stranger.client_context()).close()
        assert early.set("key", "value") == b"STORED"


def serve_by_flags(fleet, certificate):
    return fleet.keyway(*tls_flags(certificate))


def test_a_renewed_certificate_is_noticed_and_half_of_one_is_harmless(fleet, tmp_path, authority):
    certificate = authority.issue("keyway")
    keyway = serve_by_flags(fleet, certificate)
    next_authority = Authority(tmp_path, "next")
    renewed = next_authority.issue("renewed")
    renewed.cert.replace(certificate.cert)
    keyway.wait_for_log("key values mismatch")
    with connect(keyway, authority.client_context()) as early:
        renewed.key.replace(certificate.key)
        keyway.wait_for_log("configuration reloaded")
        connect(keyway, next_authority.client_context()).close()
        assert early.set("key", "value") == b"STORED"


@pytest.mark.parametrize("start", [serve_by_flags, tls_memcached])
def test_refresh_certs_answers_once_the_certificate_is_in_use(fleet, authority, stranger, start):
    certificate = authority.issue("keyway")
    server = start(fleet, certificate)
    with connect(server, authority.client_context()) as client:
        assert client.command("refresh_certs") == b"OK"
        certificate.cert.write_text("not a certificate")
        assert client.command("refresh_certs").startswith(b"Error loading ")
        assert stranger.issue("keyway") == certificate
        assert client.command("refresh_certs") == b"OK"
        connect(server, stranger.client_context()).close()


def test_refresh_certs_without_tls_is_answered_as_by_memcached(fleet):
    ours, theirs = fleet.keyway().text(), fleet.memcached().text()
    assert ours.command("refresh_certs") == theirs.command("refresh_certs")


def test_clients_of_an_authority_that_is_removed_are_cut_off(fleet, tmp_path, authority, stranger):
    intermediate = Authority(tmp_path, "intermediate", authority)
    friend = intermediate.issue("friend")
    friend.cert.write_text(friend.cert.read_text() + Path(intermediate.path).read_text())
    trusted = tmp_path / "trusted.pem"
    trusted.write_text(Path(authority.path).read_text() + Path(stranger.path).read_text())
    keyway = listen_with_tls(fleet, authority.issue("keyway"), client_ca=str(trusted))
    kept, removed = (
        fleet.closing(connect(keyway, authority.client_context(each)))
        for each in (friend, stranger.issue("foe"))
    )
    assert kept.set("key", "value") == removed.set("key", "value") == b"STORED"
    trusted.write_text(Path(authority.path).read_text())
    assert removed.read_to_end() == b""
    keyway.wait_for_log("configuration reloaded")
    assert kept.get("key") == b"value"


def test_a_reload_that_requires_certificates_cuts_off_clients_without_one(fleet, authority):
    keyway = fleet.keyway(config={})
    client = keyway.text()
    assert client.set("key", "value") == b"STORED"
    tls = authority.issue("keyway").settings() | {"client_ca": authority.path}
    keyway.write_config({"listen": [{"address": keyway.address, "tls": tls}]})
    assert client.read_to_end() == b""


def test_a_pool_carries_values_of_every_size(fleet, authority, pool_protocol):
    server = tls_memcached(fleet, authority.issue("server"))
    tls = {"ca": authority.path}
    keyway = fleet.router([server], protocol=pool_protocol, tls=tls, timeout_ms=20_000)
    assert_carries_every_size(keyway.text())
    server.restart()
    client = keyway.text()
    wait_until(lambda: client.set("key", "again") == b"STORED", "a new connection")


def test_a_pool_keeps_requests_behind_a_value_from_being_stuck(fleet, authority, pool_protocol):
    """memcached overlooks what follows a value in a record that began inside that value."""
    server = tls_memcached(fleet, authority.issue("server"))
    settings = {"tls": {"ca": authority.path}, "timeout_ms": 10_000, "connect_timeout_ms": 10_000}
    client = fleet.router([server], protocol=pool_protocol, **settings).text()
    generator = random.Random(2)
    for _ in range(60):
        sizes = [
            generator.choice([10, 1500, 9000, 40_000]) for _ in range(generator.randint(1, 30))
        ]
        sets = (store_command("set", f"k{n}", bytes(size)) for n, size in enumerate(sizes))
        client.send(b"".join(sets) + b"get absent\r\n")
        assert [client.read_line() for _ in sizes] == [b"STORED"] * len(sizes)
        assert client.read_line() == b"END"


@pytest.mark.parametrize(
    "names, trusted, tls, cause",
    [
        ("DNS:cache.example", True, {"server_name": "cache.example"}, None),
        ("DNS:cache.example", True, {"server_name": "cache.example."}, None),
        ("DNS:cache.example", True, {"server_name": "other.example"}, b"hostname mismatch"),
        ("DNS:cache.example", True, {}, b"IP address mismatch"),
        ("IP:127.0.0.1", False, {}, b"unable to get local issuer certificate"),
        ("DNS:cache.example", False, {"verify": False}, None),
    ],
)
def test_a_pool_verifies_chain_and_name(fleet, authority, stranger, names, trusted, tls, cause):
    server = tls_memcached(fleet, (authority if trusted else stranger).issue("server", names))
    keyway = fleet.router(
        [server], tls={"ca": authority.path} | tls, connect_timeout_ms=20_000, timeout_ms=20_000
    )
    reply = keyway.text().set("key", "value")
    if cause:
        assert reply.startswith(b"SERVER_ERROR ") and cause in reply
    else:
        assert reply == b"STORED"


def test_a_pool_distrusts_a_private_authority_by_default(fleet, authority):
    keyway = fleet.router(
        [tls_memcached(fleet, authority.issue("server"))],
        tls={},
        connect_timeout_ms=20_000,
        timeout_ms=20_000,
    )
    assert b"certificate verify failed" in keyway.text().set("key", "value")


def test_a_pool_shows_its_certificate_and_keeps_its_connection_on_reload(fleet, authority):
    demand = ["ssl_verify_mode=2", f"ssl_ca_cert={authority.path}"]
    relay = fleet.relay(tls_memcached(fleet, authority.issue("server"), *demand))
    tls = {"ca": authority.path}
    keyway = fleet.router(
        [relay], tls=tls | authority.issue("keyway").settings(), timeout_ms=20_000
    )
    assert keyway.text().set("key", "value") == b"STORED"
    keyway.hang_up()
    keyway.wait_for_log("configuration reloaded")
    assert keyway.text().get("key") == b"value"
    assert relay.accepted == 1 + SURVEY_CONNECTIONS
    assert fleet.router([relay], tls=tls).text().command("get key").startswith(b"SERVER_ERROR ")


def test_check_names_each_file_that_cannot_be_used(tmp_path, authority):
    first, second = authority.issue("first"), authority.issue("second")
    path = tmp_path / "keyway.json"
    mismatched = {"cert": str(first.cert), "key": str(second.key)}
    pools = {"main": {"servers": ["127.0.0.1:1"], "tls": {"ca": str(tmp_path / "absent.pem")}}}
    path.write_text(
        json.dumps({"listen": [{"address": "127.0.0.1:2", "tls": mismatched}], "pools": pools})
    )
    result = run_keyway("check", "--config", path)
    assert result.returncode == 1
    assert "second.key" in result.stderr and "mismatch" in result.stderr
    assert "absent.pem" in result.stderr and "No such file" in result.stderr
