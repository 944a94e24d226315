"""`cmake --install` and the .deb, from the build under test. They install only in scratch."""

import os
import re
import shlex
import shutil
import subprocess

import pytest

from support.keyway import BINARY, ROOT, run_keyway
from support.memcached import listen_flags
from support.process import ServerProcess


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def install(prefix):
    run("cmake", "--install", BINARY.parent, "--prefix", prefix)


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--?[A-Za-z][\w-]*", text))


def is_builtin(word):
    return subprocess.run(["sh", "-c", f"type {word}"], capture_output=True).stdout.endswith(
        b"builtin\n"
    )


def programs_called(root):
    """By the unit and the maintainer scripts of an unpacked package, other than its own."""
    unit = (root / "usr/lib/systemd/system/keyway.service").read_text()
    paths = set(re.findall(r"^Exec\w+=\W*?(/\S+)", unit, re.M)) - {"/usr/bin/keyway"}
    for script in ("postinst", "prerm", "postrm"):
        text = (root / "DEBIAN" / script).read_text()
        for word in re.findall(r"(?:^ *|\bif |! |\|\| |&& )([a-z][\w-]+) ", text, re.M):
            if not is_builtin(word):
                paths.add(shutil.which(word, path="/usr/sbin:/usr/bin"))
    return paths - {None}


def owner_of(path):
    """dpkg may know a program by its path under /usr, or by the one without."""
    short = path.removeprefix("/usr")
    found = subprocess.run(["dpkg-query", "-S", short, "/usr" + short], capture_output=True)
    return re.search(r"^([\w.+-]+): /", found.stdout.decode(), re.M)[1]


def is_essential(package):
    return run("dpkg-query", "--show", "--showformat=${Essential}", package).stdout == "yes"


def test_the_deb_routes_traffic(fleet, tmp_path):
    run("cpack", "--config", BINARY.parent / "CPackConfig.cmake", "-B", tmp_path, umask=0o077)
    (deb,) = tmp_path.glob("keyway_*.deb")
    root = tmp_path / "root"
    run("dpkg-deb", "--raw-extract", deb, root)

    depends = set(re.findall(r"[\w.+-]+", run("dpkg-deb", "--field", deb, "Depends").stdout))
    assert {"libc6", "libssl3", "adduser"} <= depends
    called = set(map(owner_of, programs_called(root)))
    # systemctl is called only where systemd runs.
    assert {each for each in called - depends if not is_essential(each)} == {"systemd"}
    assert (root / "DEBIAN/conffiles").read_text() == "/etc/keyway/keyway.json\n"
    for script in ("postinst", "prerm", "postrm"):
        assert os.access(root / "DEBIAN" / script, os.X_OK)
    for entry in run("dpkg-deb", "--contents", deb).stdout.splitlines():
        assert re.match(r"[d-]rw.r-.r-. root/root .* \./(etc|usr)/", entry), entry
    unit = (root / "usr/lib/systemd/system/keyway.service").read_text()
    assert "\nExecStart=/usr/bin/keyway --config /etc/keyway/keyway.json\n" in unit
    config = root / "etc/keyway/keyway.json"
    assert (root / re.search(r'"\$schema": "/(.*)"', config.read_text())[1]).is_file()

    server, address = fleet.memcached(), fleet.ports.address()
    command = [str(root / "usr/bin/keyway"), "--config", str(config), *listen_flags(address)]
    command += ["--server", server.address, "--admin", fleet.ports.address()]
    env = {"STATE_DIRECTORY": str(tmp_path / "state")}
    keyway = fleet.start(ServerProcess(command, address, fleet.log_path("keyway"), env))
    assert keyway.text().set("key", "value") == b"STORED"
    assert server.text().get("key") == b"value"
    assert keyway.terminate() == 0
    assert (tmp_path / "state/journal").exists()


def tool(directory, name, status=0, says=""):
    """It records its calls."""
    (directory / name).write_text(f'#!/bin/sh\necho {name} "$@" >&2\necho {says}\nexit {status}\n')
    (directory / name).chmod(0o755)


def maintainer_scripts(directory, has_systemd):
    """Their paths are moved into a scratch directory. systemd's tools fail."""
    (directory / "var/lib/keyway").mkdir(parents=True)
    if has_systemd:
        (directory / "run/systemd/system").mkdir(parents=True)
    tools = {"getent": 2, "adduser": 0, "systemctl": 1}
    for name, status in {**tools, "deb-systemd-helper": 1, "deb-systemd-invoke": 1}.items():
        tool(directory, name, status)

    def calls(script, action):
        text = (ROOT / "deploy/package/debian" / script).read_text()
        text = re.sub(r"/(run|var)/", rf"{directory}/\1/", text).replace("/usr/sbin", str(directory))
        return run("sh", "-c", text, script, action, env={"PATH": f"{directory}:/bin"}).stderr

    return calls


def test_the_package_upgrades_a_running_keyway_by_signal(fleet, tmp_path):
    calls = maintainer_scripts(tmp_path, has_systemd=True)
    program, address = tmp_path / "keyway", fleet.ports.address()
    shutil.copy(BINARY, program)
    command = [str(program), *listen_flags(address)]
    keyway = fleet.start(ServerProcess(command, address, fleet.log_path("keyway")))
    client = keyway.text()
    client.set("key", "value")
    program.unlink()
    shutil.copy(BINARY, program)
    tool(tmp_path, "systemctl", says=keyway.pid)
    assert "restart" not in calls("postinst", "configure")
    assert os.readlink(f"/proc/{keyway.pid}/exe") == str(program)
    assert client.get("key") == b"value"

    tool(tmp_path, "policy-rc.d", 101)
    calls("postinst", "configure")
    assert keyway.stat("upgrades") == 1


@pytest.mark.parametrize("has_systemd", [False, True])
def test_the_maintainer_scripts(tmp_path, has_systemd):
    calls = maintainer_scripts(tmp_path, has_systemd)
    installing = calls("postinst", "configure")
    assert "adduser --system" in installing
    assert ("daemon-reload" in installing) == has_systemd
    assert ("restart keyway.service" in installing) == has_systemd
    assert calls("prerm", "upgrade") == ""
    assert ("stop keyway.socket keyway.service" in calls("prerm", "remove")) == has_systemd
    calls("postrm", "remove")
    assert (tmp_path / "var/lib/keyway").exists()
    calls("postrm", "purge")
    assert not (tmp_path / "var/lib/keyway").exists()


def test_installing_again_keeps_the_configuration(tmp_path):
    install(tmp_path)
    config = tmp_path / "etc/keyway/keyway.json"
    assert run_keyway("check", "--config", config).returncode == 0
    config.write_text("{}")
    install(tmp_path)
    assert config.read_text() == "{}"


def test_systemd_accepts_the_units(tmp_path):
    install(tmp_path)
    units = [tmp_path / "lib/systemd/system" / name for name in ("keyway.service", "keyway.socket")]
    env = {**os.environ, "MANPATH": str(tmp_path / "share/man")}
    # An unknown setting is only a message, and leaves the status at 0.
    assert "keyway" not in run("systemd-analyze", "verify", *units, env=env).stderr
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", units[0])


def test_the_unit_reloads_with_no_other_program_and_never_gives_up(fleet, tmp_path):
    install(tmp_path)
    unit = (tmp_path / "lib/systemd/system/keyway.service").read_text()
    assert "\nStartLimitIntervalSec=0\n" in unit.split("[Service]")[0]
    assert "\nRestart=on-failure\n" in unit
    keyway = fleet.keyway(config={})
    for line in re.findall(r"^ExecReload=(.*)", unit, re.M):
        command = shlex.split(line.replace("${MAINPID}", str(keyway.pid)))
        run(*command, env={"PATH": str(tmp_path / "nothing")})
    keyway.wait_for_log("configuration reloaded")


def test_the_man_page_has_the_flags_of_help(tmp_path):
    install(tmp_path)
    source = run("gzip", "-dc", tmp_path / "share/man/man1/keyway.1.gz").stdout
    # The page names files under the prefix, which here is longer than an ordinary line.
    assert run("groff", "-man", "-ww", "-z", "-rLL=250n", input=source).stderr == ""
    documented = {}
    for section in re.split(r"^\.S[HS] ", source.replace("\\-", "-"), flags=re.M):
        tags = re.findall(r"^\.TP\n(.*)", section, re.M)
        documented[section.split("\n")[0]] = flags_in(" ".join(tags))

    def offered(*command):
        lines = re.findall(r"^  (-\S+)", run_keyway(*command, "--help").stdout, re.M)
        return flags_in(" ".join(lines))

    assert documented["OPTIONS"] == offered()
    commands = re.findall(r"^  (\w+)", run_keyway("--help").stdout.split("Subcommands:")[1], re.M)
    assert set(commands) == set(re.findall(r"^\.SS (.*)", source, re.M))
    for command in commands:
        assert documented[command] == offered(command) - {"-h", "--help"}, command
