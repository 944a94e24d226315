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


def typed(name, **keys):
    return in_route, {"type": name, **keys}


# For each object in the schema: where it goes in a file, and a valid one that allows every key.
SITES = {
    "top": (lambda top: top, {}),
    "listener": (lambda listener: {"listen": [listener]}, {"address": "unix:/socket"}),
    "listener_tls": (lambda tls: {"listen": {"address": "host", "tls": tls}},
                     {"cert": "cert", "key": "key"}),
    "local": (lambda local: {"local": local}, {}),
    "limits": (lambda limits: {"limits": limits}, {}),
    "journal": (lambda journal: {"journal": journal}, {}),
    "pool": (lambda pool: {"pools": {"main": pool}},
             {"discover": "name", "distribution": "ketama"}),
    "server": (lambda server: in_pool(servers=[server]), {"address": "host"}),
    "health": (lambda health: in_pool(health=health), {}),
    "pool_tls": (lambda tls: in_pool(tls=tls), {"cert": "cert", "key": "key"}),
    "login": (lambda auth: in_pool(auth=auth), {"user": "user", "password_file": "file"}),
    "prefix_route": typed("prefix", routes={"a": "p0"}),
    "operation_route": typed("operation", default="p0"),
    "failover_route": typed("failover", to=["p0", "p1"]),
    "replicate_route": typed("replicate", to=list(POOLS)[:32]),
    "hot_route": typed("hot", to="p0"),
    "warmup_route": typed("warmup", to="p0", **{"from": "p1"}),
    "shadow_route": typed("shadow", to="p0", copy_to="p1"),
    "rewrite_route": typed("rewrite", to="p0"),
    "rate_limit_route": typed("rate_limit", to="p0", per_second=1),
    "null_route": typed("null"),
    "error_route": typed("error"),
}  # fmt: skip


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
        (False, in_pool(tls={"ca": ""})),
        (False, document("listener", {"mode": "0800"})),
        (False, document("failover_route", {"to": list(POOLS)})),
        (False, document("prefix_route", {"routes": {"": "p0"}})),
        (False, document("hot_route", {"to": {"type": "hot", "to": "p0", "ttl_ms": 0}})),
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
