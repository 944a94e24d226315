"""The JSON Schema and the parser agree. The parser's side is read from its own error messages."""

import json
import re

import pytest
from jsonschema import Draft202012Validator

from support.keyway import ROOT, run_keyway

SCHEMA_PATH = ROOT / "config" / "keyway.schema.json"
SCHEMA = json.loads(SCHEMA_PATH.read_text())
VALIDATOR = Draft202012Validator(SCHEMA)
SHAPES = {"top": SCHEMA} | {
    name: shape for name, shape in SCHEMA["$defs"].items() if "additionalProperties" in shape
}
# Too far from every valid word for a "did you mean", so the parser lists them all.
STRANGE = "q" * 30
POOLS = {f"p{number}": {"servers": [f"host{number}"]} for number in range(33)}


def in_pool(**settings):
    return {"pools": {"main": {"servers": ["host"], **settings}}}


def in_route(route):
    return {"pools": POOLS, "route": route}


def simplest_route(site):
    """With only the keys that it requires, each child a pool of its own."""
    shape, pools = SHAPES[site], iter(POOLS)
    route = {"type": site.removesuffix("_route")}
    for key in shape.get("required", []):
        rule = shape["properties"][key]
        if rule.get("type") == "array":
            route[key] = [next(pools) for _ in range(min(rule["maxItems"], 32))]
        elif rule.get("type") == "object":
            route[key] = {"/a/b/": next(pools)}
        else:
            route[key] = rule.get("maximum") or next(pools)
    if len(route) < shape["minProperties"]:
        route["default"] = next(pools)
    return route


# For each object in the schema: where it goes in a file, and a valid one that allows every key.
SITES = {
    "top": (lambda top: top, {}),
    "listener": (lambda listener: {"listen": [listener]}, {"address": "unix:/socket"}),
    "listener_tls": (lambda tls: {"listen": {"address": "host", "tls": tls}},
                     {"cert": "cert", "key": "key", "client_ca": "ca"}),
    "local": (lambda local: {"local": local}, {}),
    "limits": (lambda limits: {"limits": limits}, {}),
    "journal": (lambda journal: {"journal": journal}, {}),
    "dns": (lambda dns: {"dns": dns}, {}),
    "pool": (lambda pool: {"pools": {"main": pool}},
             {"discover": "name", "distribution": "ketama"}),
    "server": (lambda server: in_pool(servers=[server]), {"address": "host"}),
    "health": (lambda health: in_pool(health=health), {}),
    "pool_tls": (lambda tls: in_pool(tls=tls), {"cert": "cert", "key": "key"}),
    "login": (lambda auth: in_pool(auth=auth), {"user": "user", "password_file": "file"}),
}  # fmt: skip
SITES |= {site: (in_route, simplest_route(site)) for site in SHAPES if site.endswith("_route")}


def document(site, changes=(), without=None):
    place, valid = SITES[site]
    keys = {**valid, **dict(changes)}
    keys.pop(without, None)
    return place(keys)


def parser_errors(config):
    """Without those on the certificates and password files that it names, which do not exist."""
    result = run_keyway("check", "--config", "/dev/stdin", stdin=json.dumps(config))
    assert result.returncode in (0, 1), result.stderr
    return re.findall(r"^error: /dev/stdin:\d+: (.*)", result.stderr, re.MULTILINE)


def parser_choices(config):
    (error,) = parser_errors(config)
    return set(error.split("; the choices are ")[1].split(", "))


def agreed_verdict(config):
    errors = parser_errors(config)
    assert VALIDATOR.is_valid(config) == (not errors), (config, errors)
    return not errors


def described_by_schema(rule):
    """What kind of value the schema says that a key takes."""
    kind = rule.get("$ref", "").removeprefix("#/$defs/")
    if "minimum" in rule:
        noun = "a number" if kind == "number" else "a whole number"
        return f"{noun} from {rule['minimum']} to {rule['maximum']}"
    return "true or false" if kind == "boolean" else None


def test_the_schema_file_is_what_keyway_prints():
    assert run_keyway("schema").stdout == SCHEMA_PATH.read_text(), f"keyway schema > {SCHEMA_PATH}"


def paths_of(shape, lead=""):
    """Each key as the manual spells it: `health.probe_ms`, `listen[].tls.cert`."""
    for key, rule in shape["properties"].items():
        inner = next((name for name in SHAPES if f'/{name}"' in json.dumps(rule)), None)
        if inner in (None, "pool") or "$ref" not in rule:
            yield lead + key
        if inner not in (None, "pool"):
            yield from paths_of(SHAPES[inner], lead + key + ("." if "$ref" in rule else "[]."))


def test_every_key_is_documented():
    def in_tables(text):
        cells = re.findall(r"^\|([^|]*)\|", text, re.MULTILINE)
        return {key for cell in cells for key in re.findall(r"`([^`]+)`", cell)}

    keys = {*paths_of(SCHEMA), *paths_of(SHAPES["pool"])}
    assert {"listen[].tls.cert", "servers[].weight", "health.probe_ms"} < keys
    assert keys - in_tables((ROOT / "docs" / "configuration.md").read_text()) == set()
    sections = re.split(r"^## ", (ROOT / "docs" / "routes.md").read_text(), flags=re.MULTILINE)
    for site in (site for site in SHAPES if site.endswith("_route")):
        name = site.removesuffix("_route")
        [section] = [each for each in sections if name in each.partition("\n")[0].split()]
        missing = [key for key in SHAPES[site]["properties"] if f"`{key}`" not in section]
        assert set(missing) <= {"type"}, name


def test_the_schema_is_valid_and_every_object_in_it_is_tested():
    Draft202012Validator.check_schema(SCHEMA)
    assert set(SITES) == set(SHAPES)
    for shape in SHAPES.values():
        for key, rule in shape["properties"].items():
            assert key == "type" or rule["description"]


@pytest.mark.parametrize("site", SITES)
def test_keys(site):
    assert agreed_verdict(document(site))
    unknown = document(site, {STRANGE: 1})
    assert not VALIDATOR.is_valid(unknown)
    assert parser_choices(unknown) == set(SHAPES[site]["properties"])
    for key in SITES[site][1]:
        agreed_verdict(document(site, without=key))


@pytest.mark.parametrize("site", SITES)
def test_types_ranges_and_choices(site):
    for key, rule in SHAPES[site]["properties"].items():
        wrong = document(site, {key: None})
        assert not VALIDATOR.is_valid(wrong), key
        errors = "\n".join(parser_errors(wrong))
        assert "must be " in errors, key
        stated = re.search(r"must be (a (whole )?number from \S+ to [^,]+|true or false)", errors)
        assert (stated and stated[1]) == described_by_schema(rule), key
        if "anyOf" in rule:
            assert parser_choices(document(site, {key: STRANGE})) == set(rule["anyOf"][0]["enum"])


def test_route_types_and_commands():
    types = SCHEMA["$defs"]["route"]["properties"]["type"]["anyOf"][0]["enum"]
    assert parser_choices(in_route({"type": STRANGE})) == set(types)
    assert {f"{name}_route" for name in types} == {site for site in SITES if "_route" in site}
    commands = SHAPES["operation_route"]["properties"]["commands"]["propertyNames"]["enum"]
    unknown = document("operation_route", {"commands": {STRANGE: "p0"}})
    assert parser_choices(unknown) == set(commands)


def test_writing_a_default_changes_nothing(tmp_path):
    for site, shape in SHAPES.items():
        for key, rule in shape["properties"].items():
            if "default" in rule:
                old, new = tmp_path / "old.json", tmp_path / "new.json"
                old.write_text(json.dumps(document(site, without=key)))
                new.write_text(json.dumps(document(site, {key: rule["default"]})))
                assert run_keyway("diff", old, new).stdout.startswith("no changes"), (site, key)


@pytest.mark.parametrize(
    "valid, config",
    [
        (True, {"threads": "2", "flush_all": "false", "listen": "host:1"}),
        (True, in_pool(timeout_ms="${UNSET_NAME:-5}", protocol="${UNSET_NAME:-text}")),
        (True, in_pool(hash_tag="{}")),
        (True, document("listener", {"mode": 660})),
        (True, document("replicate_route", {"prefer": "p1"})),
        (True, document("error_route", {"message": "x" * 200})),
        (True, document("rewrite_route", {"add_prefix": "x" * 249})),
        (False, {"threads": "many"}),
        (False, {"threads": 1.5}),
        (False, {"listen": []}),
        (False, {"pools": {"local": {"servers": ["host"]}}}),
        (False, in_pool(servers=[])),
        (False, in_pool(discover="name")),
        (False, in_pool(refresh_s=5)),
        (False, in_pool(hash="md5")),
        (False, in_pool(hash_tag="{")),
        (False, in_pool(hash_salt="x" * 251)),
        (False, in_pool(distribution="ch3", weights=[2])),
        (False, document("routing_prefix_route", {"routes": {}})),
        (False, document("routing_prefix_route", {"routes": {"/*/b/": "p0"}})),
        (False, document("shadow_route", {"key_range": [0, 0.5, 1]})),
        (False, in_pool(tls={"ca": ""})),
        (False, document("listener", {"mode": "0800"})),
        (False, document("failover_route", {"to": list(POOLS)})),
        (False, document("prefix_route", {"routes": {"": "p0"}})),
        (False, document("hot_route", {"to": {"type": "hot", "to": "p0", "ttl_ms": -1}})),
        (False, document("error_route", {"message": "x" * 201})),
        (False, document("rewrite_route", {"add_prefix": "x" * 250})),
    ],
)
def test_other_rules(valid, config):
    assert agreed_verdict(config) == valid


def parse_with_comments(text):
    for extra in (r"//[^\n]*|/\*.*?\*/", r",(?=\s*[\]}])"):
        text = re.sub(rf'("(?:\\.|[^"\\])*")|{extra}', lambda at: at[1] or "", text, flags=re.S)
    return json.loads(text)


def test_every_example_is_valid():
    examples = set((ROOT / "config").glob("*.json")) - {SCHEMA_PATH}
    assert examples
    for path in [*examples, ROOT / "deploy" / "package" / "keyway.json.in"]:
        assert agreed_verdict(parse_with_comments(path.read_text())), path
