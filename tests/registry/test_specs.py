import json
from pathlib import Path

import jsonschema
import pytest

import margrave
from margrave_core.errors import InputError
from margrave_registry.specs import find_document, presets
from tests.support import one_group, run, run_json

YAML = """name: mine
version: 1.10
groups:
  - name: index
    match: {underlying: [SPX, 0700]}
    pricer: black
    margin:
      max:
        - {scenarios: {use: fhs@1, decay: 0.94}, measure: es}
        - scenarios: historical
          measure: var
"""
TOML = """name = "mine"
version = "1.10"

[[groups]]
name = "index"
match = {underlying = ["SPX", "0700"]}
pricer = "black"

[[groups.margin.max]]
scenarios = {use = "fhs@1", decay = 0.94}
measure = "es"

[[groups.margin.max]]
scenarios = "historical"
measure = "var"
"""


def written(name, text):
    Path(name).write_text(text)
    return name


def test_yaml_toml_and_json_mean_the_same_and_the_shown_spec_reads_back():
    shown = margrave.spec_show(written("a.yaml", YAML))
    assert (shown["version"], shown["groups"][0]["match"]) == ("1.10", {"underlying": ["SPX", "0700"]})
    assert shown["groups"][0]["margin"]["max"][1]["scenarios"]["lookback"] == 1000
    others = [
        written("a.toml", TOML),
        written("a.json", json.dumps(shown)),
        written("b.yaml", run("spec", "show", "a.yaml").stdout),
    ]
    assert {margrave.spec_check(name)["hash"] for name in others} == {margrave.spec_check("a.yaml")["hash"]}


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("decay", "decai", ["line 9", "Nearest: decay"]),
        ("0.94", "1.94", ["line 9", "decay", "less than 1"]),
        ("pricer:", "prizer:", ["line 6", "Nearest: pricer"]),
        (
            "historical",
            "historic",
            ["line 10", "unknown scenario-generator 'historic'", "Nearest: historical"],
        ),
        ("fhs@1", "fhs@7", ["line 9", "no version 7", "Installed: 1."]),
        ("measure: var", "measure: fhs", ["line 11", "not a risk-measure"]),
        ("          measure: var\n", "", ["line 10", "needs a measure"]),
        ("max:", "blend:", ["line 9", "needs a weight"]),
        ("underlying: [SPX, 0700]", "type: future", ["line 6", "black does not value future", "carry"]),
        ("version: 1.10", "name: again", ["line 2", "name"]),
        ("es}", "es", ["a.yaml line"]),
        ("mine", "!!python/object/apply:os.getcwd []", ["line 1"]),
    ],
)
def test_a_fault_is_named_with_its_line(old, new, said):
    message = run("spec", "check", written("a.yaml", YAML.replace(old, new)), status=2).stderr
    assert all(words in message for words in ["a.yaml", *said]), message


def test_a_fault_in_toml_has_its_line_too():
    with pytest.raises(InputError, match=r"a\.toml line 15.*Nearest: var"):
        margrave.spec_check(written("a.toml", TOML.replace('"var"', '"varr"')))


def test_the_weights_of_a_blend_must_sum_to_one():
    part = {"weight": 0.4, "scenarios": "fhs", "measure": "es"}
    with pytest.raises(InputError, match=r"sum to 1, not 0\.8"):
        margrave.spec_check(one_group({"blend": [part, part]}))


def test_every_preset_is_valid_and_fits_the_schema():
    validator = jsonschema.Draft202012Validator(run_json("spec", "schema"))
    for name in presets():
        assert margrave.spec_check(name)["name"] == name
        validator.validate(json.loads(json.dumps(find_document(name).data, default=str)))
    assert not validator.is_valid(one_group({"scenarios": {"use": "fhs", "decai": 0.9}, "measure": "var"}))
