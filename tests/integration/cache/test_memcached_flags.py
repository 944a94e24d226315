"""Command lines that are written for memcached mean the same to keyway, or are refused."""

import re
import shlex
import ssl
import subprocess

import pytest

from support import network
from support.certificates import Authority
from support.keyway import run_keyway
from support.memcached import tls_flags
from support.text_client import TextClient

SETTINGS = "maxbytes item_size_max maxconns num_threads evictions flush_enabled idle_timeout"


@pytest.mark.parametrize(
    "line",
    [
        "-m 200m -I 2m -c 100 -t 2 -vv -U 0",
        "--memory-l=32 --max-i 1024k --con 99 --thr=3 --disable-e --disable-f --verbose=2",
        "'-m 48' '-I 5m' '-c 200' '-t 1' '-U 0' --ext=idle_timeout=70 ''",
        "-MFvm2g -I1.5M -c100x -t+2 stray -o modern,idle_timeout=1, -o idle_timeout=60s -- -m 9",
        "-m 92.6 -I 2097152b -c 100 -t 1 -XW",
    ],
)
def test_a_line_gives_memcached_s_settings(fleet, line):
    flags = shlex.split(line)
    theirs, keyway = fleet.memcached(*flags).stats("settings"), fleet.keyway(*flags)
    ours, names = keyway.stats("settings"), SETTINGS.split()
    assert {name: ours[name] for name in names} == {name: theirs[name] for name in names}
    assert keyway.text().set("key", "value") == b"STORED"
    assert ('"2g" is read as 2,' in keyway.log) == ("2g" in line)
    assert ('"stray" belongs to no flag' in keyway.log) == ("stray" in line)


@pytest.mark.parametrize(
    "line, status, message",
    [
        ("-o modern,proxy_config=routelib", 1, "-o proxy_config: is refused: keyway runs no Lua"),
        ("-Zo ssl_verfy_mode=2", 1, 'did you mean "ssl_verify_mode"?'),
        ("-o idle_timeout", 1, "-o idle_timeout: needs = and a value"),
        ("-o idle_timeout=soon", 1, "-o idle_timeout: must be a whole number"),
        ("-S", 1, "use -Y"),
        ("-Z", 1, "-Z: needs -o ssl_chain_cert"),
        ("-Zo ssl_chain_cert=a,ssl_verify_mode=2", 1, "needs -o ssl_ca_cert"),
        ("-Zo ssl_chain_cert=a,ssl_verify_mode=yes", 1, "-o ssl_verify_mode: must be a whole"),
        ("-Zo ssl_chain_cert=a,ssl_min_version=tlsv1.3", 1, "-o ssl_min_version: must be a whole"),
        ("-Zo ssl_chain_cert=a,ssl_keyformat=2", 1, "only 1, for PEM"),
        ("-l mtls:127.0.0.1", 1, "has a prefix that needs -Z"),
        ("-l proto[ascii]:127.0.0.1", 1, "asks for one protocol"),
        ("-l ,", 1, "-l: must be a list of at least one"),
        ("-p 0", 1, "0 turns TCP off"),
        ("-m 1g", 1, "-m: must be a whole number"),
        ("--mem 64", 2, '"--mem" could be --memory-limit or --memory-file'),
        ("-vq", 2, 'unknown flag "-q" in "-vq"'),
        ("-m", 2, "-m needs a value"),
        ("--server 127.0.0.1:1 127.0.0.1:2", 2, 'unexpected argument "127.0.0.1:2"'),
    ],
)
def test_what_would_change_its_meaning_is_refused(fleet, line, status, message):
    result = run_keyway("-p", str(fleet.ports.take()), *line.split())
    assert result.returncode == status and message in result.stderr, result.stderr


def test_each_ignored_option_of_memcached_s_help_is_named(fleet):
    usage = subprocess.run(["memcached", "-h"], capture_output=True, text=True, check=True).stdout
    names = set(re.findall(r"^ +- (\w+):", usage, re.M))
    assert {"hashpower", "ssl_verify_mode"} <= names
    names -= {"idle_timeout", "read_buf_mem_limit", "proxy_config"}
    keyway = fleet.keyway("-o", ",".join(f"{name}=1" for name in names), "-o", "hashpowr")
    keyway.wait_for_log('ignoring the unknown option "hashpowr"')
    assert keyway.text().set("key", "value") == b"STORED"
    assert set(re.findall(r"-o (\w+): is ignored", keyway.log)) == names


def test_idle_timeout_closes_a_client(fleet):
    client = fleet.keyway("-o", "modern,idle_timeout=1").text()
    client.send("version\r\n")
    assert client.read_to_end().startswith(b"VERSION")


def test_without_l_it_is_on_loopback_and_says_so(fleet):
    port = fleet.ports.take()
    keyway = fleet.keyway("memcached", "-p", str(port), address=f"127.0.0.1:{port}")
    assert keyway.text().set("key", "value") == b"STORED"
    keyway.wait_for_log("no -l was given, so only this host can connect")
    with pytest.raises(ConnectionRefusedError):
        network.connect(f"127.0.0.2:{port}")


def test_lists_of_listeners_and_their_tags(fleet):
    first, second, third = (fleet.ports.address() for _ in range(3))
    lists = ["-l", f"{first};tag[a]:{second},", "-l", first, "-l", f"proto[negotiating]:{third}"]
    assert fleet.keyway(*lists, address=first).text().set("key", "value") == b"STORED"
    for address in second, third:
        with TextClient(address) as client:
            assert client.get("key") == b"value"


def test_p_0_with_a_unix_socket(fleet, tmp_path):
    path = tmp_path / "socket"
    keyway = fleet.keyway("-p0", "-U0", "-s", str(path), "-a", "2770", address=f"unix:{path}")
    assert keyway.text().set("key", "value") == b"STORED"
    assert path.stat().st_mode & 0o7777 == 0o770 and "warning" not in keyway.log


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """The authority, the server's certificate, and TLS clients by name."""
    directory = tmp_path_factory.mktemp("pki")
    authority, stranger = Authority(directory, "authority"), Authority(directory, "stranger")
    friend = authority.issue("friend")
    clients = {"anonymous": authority.client_context()}
    clients["foe"] = authority.client_context(stranger.issue("foe"))
    clients["friend"] = authority.client_context(friend)
    for name in "AES128", "AES256":
        clients[name] = authority.client_context(friend)
        clients[name].maximum_version = ssl.TLSVersion.TLSv1_2
        clients[name].set_ciphers(name)
    return authority, authority.issue("server"), clients


def served(address, clients):
    """The names of the clients that can store a value."""
    names = set()
    for name, context in {"plain": None, **clients}.items():
        try:
            with network.connect(address) as raw:
                peer = context.wrap_socket(raw, server_hostname="localhost") if context else raw
                with peer:
                    peer.sendall(b"set key 0 0 1\r\nv\r\n")
                    if peer.recv(100) == b"STORED\r\n":
                        names.add(name)
        except OSError:
            pass
    return names


@pytest.mark.parametrize(
    "options, expected",
    [
        ("ssl_verify_mode=0", "anonymous foe friend AES128 AES256"),
        ("ssl_verify_mode=1", "anonymous friend AES128 AES256"),
        ("ssl_verify_mode=2,ssl_min_version=3", "friend"),
        ("ssl_verify_mode=3,ssl_ciphers=AES256", "friend AES256"),
    ],
)
def test_tls_admits_the_clients_that_memcached_admits(fleet, pki, options, expected):
    authority, certificate, clients = pki
    flags = [*tls_flags(certificate, f"ssl_ca_cert={authority.path}"), "-o", options]
    for server in fleet.memcached(*flags), fleet.keyway(*flags):
        assert served(server.address, clients) == set(expected.split())


def test_each_listener_has_the_tls_of_its_prefix(fleet, pki):
    authority, certificate, clients = pki
    plain, basic, mutual, usual = (fleet.ports.address() for _ in range(4))
    flags = tls_flags(certificate, f"ssl_ca_cert={authority.path}", "ssl_verify_mode=1")
    fleet.keyway(*flags, "-l", f"notls:{plain},btls:{basic},mtls:{mutual},{usual}", address=plain)
    assert served(plain, {}) == {"plain"}
    assert served(basic, clients) == set(clients)
    assert served(mutual, clients) == set(clients) - {"anonymous", "foe"}
    assert served(usual, clients) == set(clients) - {"foe"}


def test_tls_settings_that_protect_nothing_are_reported(fleet, pki, tmp_path):
    """-S stops it before it listens."""
    authority, certificate, _ = pki
    path = tmp_path / "keyway.json"
    path.write_text(f'{{"listen": "{fleet.ports.address()}"}}')
    flags = ["-S", "-p", str(fleet.ports.take()), *tls_flags(certificate)]
    trust = f"-o ssl_ca_cert={authority.path}"
    for line, message in {
        trust: "-o ssl_ca_cert: is ignored",
        f"{trust},ssl_verify_mode=1 -l 0.0.0.0": "neither authentication nor client certificates",
        "-o ssl_ciphers=none": "cannot use none as a list of ciphers",
        "-o ssl_min_version=1": "the least is TLS 1.2",
        f"--config {path}": '-Z: cannot be used with a file that sets "listen"',
    }.items():
        assert message in run_keyway(*flags, *line.split()).stderr
