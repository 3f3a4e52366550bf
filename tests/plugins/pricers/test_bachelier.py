import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from margrave_core.interfaces.pricers import MarketState
from margrave_core.numerics.bachelier import bachelier, implied_normal_vol
from margrave_core.numerics.implied_vol import QuoteStatus
from tests.support import build, shared_rows


def test_published_values():
    for row in shared_rows("published/bachelier.csv"):
        pricer = build("pricer", "bachelier", normal_sigma=row["normal_sigma"])
        option = build("product", "european", right=row["right"], strike=row["strike"])
        value = pricer.value([option], MarketState.of(row["forward"], row["t"], row["rate"], row["rate"]))
        assert value.item() == pytest.approx(row["expected"], abs=row["tolerance"]), row


def test_a_put_on_a_negative_forward_is_its_integrated_payoff():
    integral = quad(lambda price: (-5 - price) * norm.pdf(price, -37.63, 30), -400, -5)[0]
    assert bachelier(-37.63, -5, 60, 0.25, 0.99, -1) == pytest.approx(0.99 * integral)


def test_inversion_from_the_money_to_thirty_deviations_away():
    strikes = -3 + 2.5 * np.array([0, 1e-12, 1e-3, 0.5, 2, 8, 30])
    vols, status = implied_normal_vol(bachelier(-3, strikes, 5, 0.25, 0.9, 1), -3, strikes, 0.25, 0.9, 1)
    assert vols == pytest.approx(5, rel=1e-10)
    assert not status.any()


def test_a_price_that_is_all_intrinsic_inverts_to_no_volatility():
    price = bachelier(-0.01, -0.02, 1e-5, 0.01, 1, 1)
    vol, status = implied_normal_vol(price, -0.01, -0.02, 0.01, 1, 1)
    assert (price, vol, status) == (0.01, 0, QuoteStatus.NO_TIME_VALUE)
    assert implied_normal_vol(0.009, -0.01, -0.02, 0.01, 1, 1)[1] == QuoteStatus.BELOW_INTRINSIC
