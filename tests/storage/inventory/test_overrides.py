import pytest

import margrave
from margrave import InputError
from tests.inventory_support import acting, margin, overridden, sql
from tests.support import run, run_json

pytestmark = pytest.mark.usefixtures("db")


def test_an_override_needs_a_second_person_shows_in_the_result_and_expires():
    model = margin().accounts["total"].tolist()
    run(
        "override",
        "request",
        "long",
        "--amount",
        1,
        "--reason",
        "Hedged elsewhere",
        "--expires",
        "2024-06-03",
    )
    assert margin().accounts["total"].tolist() == model
    assert "cannot approve" in run("override", "approve", 1, status=2).stderr
    with acting("manager"):
        run("override", "approve", 1)
    result = margin()
    rows = [(row["total"], row["model_total"], row["override"]) for row in result.to_dict()["accounts"]]
    assert rows == [(1, model[0], 1), (model[1], model[1], None)]
    assert any(
        "BELOW the model's" in each and "manager: Hedged elsewhere" in each for each in result.warnings
    )
    assert [
        run_json("override", "list", "--as-of", day)[0]["in_force"] for day in ("2024-06-03", "2024-06-04")
    ] == [True, False]
    run("override", "revoke", 1)
    run("override", "approve", 1, status=2)
    assert margin().accounts["total"].tolist() == model
    assert margrave.runs_replay(result.run).match


def test_kinds_and_dates():
    margin()
    overridden("long", 10.0, kind="minimum", starts="2024-05-31", expires="2024-05-31")
    overridden("short", 10.0, kind="add", starts="2024-05-31", expires="2024-05-31")
    overridden("nobody", 10.0)
    result = margin(as_of="2024-05-31")
    assert (result.accounts["total"] - result.accounts["model_total"]).tolist() == pytest.approx([0, 10])
    assert any("account nobody is in force, but" in each for each in result.warnings)
    assert "override" not in margin(as_of="2024-05-30").accounts
    assert "override" not in margin(as_of="2024-06-03").accounts
    with pytest.raises(InputError, match="override 1 covers account long"):
        overridden("long")
    for terms in (
        {"reason": " "},
        {"amount": -1},
        {"amount": float("nan")},
        {"starts": "2025-01-01"},
        {"kind": "x"},
        {"reason": "a\0"},
    ):
        with pytest.raises(InputError):
            overridden("other", **terms)
    assert len(margrave.override_list()) == 4


def test_an_edited_override_is_never_applied():
    margin(), overridden()
    sql("UPDATE overrides SET amount = '0.0'")
    with pytest.raises(InputError, match="overrides record 1 was altered"):
        margin()
