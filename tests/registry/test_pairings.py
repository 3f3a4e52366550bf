"""Every pair of plugins works in a run, or `spec check` refuses it and names one that would."""

import re
from functools import cache

import numpy as np
import pytest

import margrave
from margrave_core.book import Book, Instrument
from margrave_core.engine.requirement import compute_requirement
from margrave_core.errors import InputError
from margrave_core.interfaces.models import GivesLosses
from margrave_registry.kit import world
from margrave_registry.registry import Registry
from margrave_registry.specs import load_spec
from tests.support import build, one_group

REGISTRY = Registry()
FEW = {"scenarios": {"use": "historical", "lookback": 2}, "measure": "var", "confidence": 0.5}
# Terms and parameters that suit the kit's market, in place of those of the first check value.
GIVEN = {
    ("product", "spread"): {"right": "call", "strike": 0, "underlying2": "Y"},
    ("product", "payoff"): {"formula": "pay max(S - 100, 0)"},
    ("risk-model", "correlated-lognormal"): {"sigma": [0.2, 0.3], "rho": 0.5, "underlyings": ["X", "Y"]},
    ("pricer", "monte-carlo"): {"paths": 64},
    ("pricer", "wiener-hopf-monte-carlo"): {"paths": 1000},
    ("scenario-generator", "simulated"): {"model": {"use": "black-scholes", "sigma": 0.2}, "paths": 200},
    ("scenario-generator", "stress-periods"): {"periods": [["2023-06-01", "2024-01-01"]]},
}
NEED_OPTIONS = ("nested", "regression", "multilevel")


def names(kind):
    return sorted({card.name for card in REGISTRY.cards(kind)})


@cache
def reference(kind, name):
    card = REGISTRY.card(kind, name)
    given = card.trials[0] if card.trials else card.checks[0].parameters
    return {"use": name, **GIVEN.get((kind, name), {} if kind == "scenario-generator" else given)}


def book_of(product):
    terms = REGISTRY.build("product", reference("product", product))
    held = Instrument("held", "X", terms, world.EXPIRY if terms.expires else None, listed=False)
    return Book.of([("long", held, 1), ("short", held, -1)])


def works(spec, book):
    """False if it is refused before any data is read, with the name of a plugin that would do."""
    try:
        methodology = load_spec(spec, REGISTRY)
    except InputError as error:
        offered = re.search(r"would: ([\w, -]+)", str(error))
        assert offered and set(offered[1].split(", ")) <= {card.name for card in REGISTRY.cards()}, error
        return False
    margins = compute_requirement(methodology, world.market(), book).amounts["initial_margin"]
    assert np.isfinite(margins).all()
    return True


@pytest.mark.parametrize("product", names("product"))
def test_a_product_with_each_pricer_and_model(product):
    book, working = book_of(product), set()
    for pricer in [None, *names("pricer")]:
        lists_it = pricer is None or product in REGISTRY.card("pricer", pricer).products
        # A pricer that does not list the product is refused whatever the model.
        for model in [None, *names("risk-model")] if lists_it else [None, "kou"]:
            group = {"match": {"product": product}}
            group |= {"pricer": reference("pricer", pricer)} if pricer else {}
            group |= {"pricing_model": reference("risk-model", model)} if model else {}
            if works(one_group(FEW, **group), book):
                working.add(pricer)
    able = {card.name for card in REGISTRY.cards("pricer") if product in card.products}
    assert working == {None, *able}


@pytest.mark.parametrize("generator", names("scenario-generator"))
def test_a_generator_with_each_measure(generator):
    book, scenarios = book_of("european"), reference("scenario-generator", generator)
    for measure in names("risk-measure"):
        worked = works(one_group({"scenarios": scenarios, "measure": measure}), book)
        assert worked != build("risk-measure", measure).needs_paths


@pytest.mark.parametrize("name", names("risk-model"))
def test_a_model_with_each_measure(name):
    model = REGISTRY.load(REGISTRY.card("risk-model", name))
    book = book_of("european" if name in NEED_OPTIONS else "future")
    for measure in names("risk-measure"):
        worked = works(one_group({"model": reference("risk-model", name), "measure": measure}), book)
        assert worked == (
            issubclass(model, GivesLosses) and model.has_paths >= build("risk-measure", measure).needs_paths
        )


def test_without_a_match_a_pricer_needs_one_product_that_can_work():
    single = {"use": "black-scholes", "sigma": 0.2}
    with pytest.raises(InputError, match=r"spread has 2 underlyings.*would: correlated-lognormal\."):
        margrave.spec_check(one_group(FEW, pricer="kirk", pricing_model=single))
    assert margrave.spec_check(one_group(FEW, pricer="monte-carlo", pricing_model=single))["name"] == "test"
