"""What can be known of the Dockerfile and the Kubernetes files without a container engine."""

import json
import re
import subprocess
from pathlib import PurePosixPath

import yaml

from support import network
from support.keyway import BINARY, ROOT, Keyway, run_keyway
from support.stream import Stream

DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text().replace("\\\n", "")
OBJECTS = {
    each["kind"]: each
    for path in (ROOT / "deploy/kubernetes").glob("*.yaml")
    for each in yaml.safe_load_all(path.read_text())
}
POD = OBJECTS["Deployment"]["spec"]["template"]["spec"]
(SIDECAR,) = POD["initContainers"]
((CONFIG_NAME, CONFIG_TEXT),) = OBJECTS["ConfigMap"]["data"].items()
CONFIG = json.loads(re.sub(r"//.*|,(?=\s*[\]}])", "", CONFIG_TEXT))


def instructions(name):
    return [line.split() for line in re.findall(rf"^{name} (.*)", DOCKERFILE, re.M)]


def volume_at(path):
    (mount,) = [each for each in SIDECAR["volumeMounts"] if each["mountPath"] == str(path)]
    (volume,) = [each for each in POD["volumes"] if each["name"] == mount["name"]]
    return volume


def test_the_image_is_built_from_the_builds_own_lists():
    install, build, _ = instructions("RUN")
    folders = re.search(r"^install_packages (.*)", (ROOT / build[0]).read_text(), re.M)[1].split()
    assert install == ["deploy/install-packages", *(f"{each}/packages.txt" for each in folders)]
    copied = [source for words in instructions("COPY")[:2] for source in words[:-1]]
    assert copied == install and all((ROOT / each).is_file() for each in copied)
    assert [words[0] for words in instructions("FROM")] == ["debian:12-slim"] * 2


def test_the_build_context_is_enough_to_configure(tmp_path):
    for name in re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M):
        (tmp_path / name).symlink_to(ROOT / name)
    command = ["cmake", "-S", tmp_path, "-B", tmp_path / "build", "-GNinja", "-DKEYWAY_TESTS=OFF"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def test_the_image_opens_a_cache_but_not_a_router(fleet):
    """-S stops it after it has judged its listeners, so that nothing is opened to other hosts."""
    env = dict(each.replace('"', "").split("=") for (each,) in instructions("ENV"))
    port = str(fleet.ports.take())
    chart = ["-S", "-m 64", "-p", port]
    assert f"listener 0.0.0.0:{port} is not on loopback" in run_keyway(*chart, env=env).stderr
    for more in ["-l", "127.0.0.1"], ["--server", fleet.ports.address()]:
        assert "not on loopback" not in run_keyway(*chart, *more, env=env).stderr
    assert "not on loopback" not in run_keyway(*chart).stderr


def test_the_image_serves_a_chart_s_command(fleet, tmp_path):
    (((setting,),), port) = instructions("ENV"), fleet.ports.take()
    target, link = re.search(r"ln --symbolic (\S+) (\S+)", DOCKERFILE).groups()
    assert [target] == json.loads(instructions("ENTRYPOINT")[0][0])
    command = tmp_path / PurePosixPath(link).name
    command.symlink_to(BINARY)
    flags = ["-m 32", "--extended=modern,track_sizes", "-I 5m", "-c 500", "-v", f"-p {port}"]
    env = {setting.partition("=")[0]: "127.0.0.2", "PATH": str(tmp_path)}
    keyway = Keyway(f"127.0.0.2:{port}", fleet.log_path("keyway"), flags, env=env)
    keyway.command[0] = "memcached"
    assert fleet.start(keyway).text().set("key", "x" * 2_000_000) == b"STORED"
    assert "no -l was given" not in keyway.log


def test_the_sidecar_runs_as_the_images_user():
    ((user,),) = instructions("USER")
    user_id = SIDECAR["securityContext"]["runAsUser"]
    assert user_id != 0 and user == f"{user_id}:{POD['securityContext']['fsGroup']}"


def test_the_configuration_passes_check_and_is_mounted():
    result = run_keyway("check", "--config", "/dev/stdin", stdin=CONFIG_TEXT)
    assert result.returncode == 0 and "warning" not in result.stderr, result.stderr
    path = PurePosixPath(SIDECAR["args"][SIDECAR["args"].index("--config") + 1])
    assert path.name == CONFIG_NAME
    assert volume_at(path.parent)["configMap"]["name"] == OBJECTS["ConfigMap"]["metadata"]["name"]
    assert "emptyDir" in volume_at(CONFIG["journal"]["dir"])
    assert POD["containers"][0]["env"][0]["value"] == CONFIG["listen"]


def test_the_pool_is_the_headless_service():
    service, servers = OBJECTS["Service"], OBJECTS["StatefulSet"]["spec"]["template"]
    port, named = (service["spec"]["ports"][0][key] for key in ("port", "name"))
    assert service["spec"]["clusterIP"] == "None"
    assert service["spec"]["selector"] == servers["metadata"]["labels"]
    assert servers["spec"]["containers"][0]["ports"][0]["containerPort"] == port
    assert CONFIG["pools"]["main"]["discover"] == f"srv:_{named}._tcp.{service['metadata']['name']}"
    assert OBJECTS["StatefulSet"]["spec"]["serviceName"] == service["metadata"]["name"]


def test_the_kubelet_reaches_the_probes(fleet):
    host, port = network.host_and_port(CONFIG["admin"])
    assert host == "0.0.0.0", "the kubelet connects to the pod's address"
    ports = {each["name"]: each["containerPort"] for each in SIDECAR["ports"]}
    # Its only server is down, which must not take the application out of service.
    admin, config = fleet.ports.address(), {"pools": {"main": {"servers": [fleet.ports.address()]}}}
    flags = [each for each in SIDECAR["args"] if "config" not in each and CONFIG_NAME not in each]
    keyway = fleet.keyway(*flags, config={**config, "admin": admin})
    assert keyway.text().set("key", "value").startswith(b"SERVER_ERROR")
    for name in ("startupProbe", "readinessProbe", "livenessProbe"):
        probe = SIDECAR[name]["httpGet"]
        assert ports[probe["port"]] == port
        with Stream(admin) as kubelet:
            kubelet.send(f"GET {probe['path']} HTTP/1.1\r\nHost: {admin}\r\n\r\n")
            assert kubelet.read_line() == b"HTTP/1.1 200 OK"
