"""Whatever is given as a spec, the result is a spec or our own error."""

import json
from contextlib import suppress
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

import margrave
from margrave_core.errors import InputError
from margrave_registry.specs import presets

TEXTS = [path.read_text() for path in presets().values()]
WORDS = [
    "use",
    "max",
    "blend",
    "model",
    "calibrate",
    "weight",
    "match",
    "fhs",
    "kou@1",
    "span",
    "es@>=",
    "buffer",
    "",
    "@",
]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(WORDS) | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=3),
    max_leaves=6,
)


def loads_or_is_refused(path):
    with suppress(InputError):
        assert margrave.spec_check(margrave.spec_show(path))["hash"] == margrave.spec_check(path)["hash"]


def places(data):
    for key in list(data) if isinstance(data, dict) else range(len(data)):
        yield data, key
        if isinstance(data[key], dict | list):
            yield from places(data[key])


@settings(max_examples=300)
@given(st.sampled_from(sorted(presets())), st.integers(0, 10_000), VALUES)
def test_any_value_in_any_place(preset, place, value):
    spec = margrave.spec_show(preset)
    every = list(places(spec))
    holder, key = every[place % len(every)]
    holder[key] = value
    Path("spec.json").write_text(json.dumps(spec))
    loads_or_is_refused("spec.json")


@settings(max_examples=300)
@given(
    st.sampled_from(TEXTS),
    st.floats(0, 1),
    st.integers(0, 20),
    st.text("{}[]:,-&*!?|>%#'\"<= \t\n01a.\0\ufeff", max_size=6),
)
def test_any_edit_of_the_text(text, place, cut, inserted):
    start = int(place * len(text))
    Path("spec.yaml").write_text(text[:start] + inserted + text[start + cut :], encoding="utf-8")
    loads_or_is_refused("spec.yaml")


@given(st.binary(max_size=40), st.sampled_from(["spec.yaml", "spec.toml", "spec.json"]))
def test_any_bytes(content, name):
    Path(name).write_bytes(content)
    loads_or_is_refused(name)
