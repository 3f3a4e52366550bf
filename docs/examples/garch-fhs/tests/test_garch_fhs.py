from margrave_registry.kit import assert_conforms


def test_gives_its_check_values_and_obeys_the_laws_of_its_kind():
    assert_conforms("scenario-generator", "garch-fhs")
