"""A spread option in 2,500 scenarios, beside QuantLib's engine for the same integral."""

import numpy as np
import QuantLib as ql

from margrave_core.interfaces.pricers import MarketState
from tests.benchmarks.timing import best_of, report
from tests.support import build


def main():
    first, second = np.array([[105], [100]]) * np.exp(np.random.default_rng(0).normal(0, 0.03, (2, 2500)))
    case = {"spot1": first[None], "spot2": second[None], "vol1": 0.3, "vol2": 0.2, "t": 1, "rate": 0.05}
    state, pricer = MarketState.from_columns(case), build("pricer", "spread-quadrature")
    contracts = [build("product", "spread", strike=5, correlation=0.5)]
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    quotes = ql.SimpleQuote(105), ql.SimpleQuote(100)
    processes = [
        ql.BlackScholesProcess(
            ql.QuoteHandle(quote),
            ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, days)),
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, days)),
        )
        for quote, vol in zip(quotes, (0.3, 0.2), strict=True)
    ]
    payoff = ql.SpreadBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 5))
    option = ql.BasketOption(payoff, ql.EuropeanExercise(today + 365))
    option.setPricingEngine(ql.PearsonSpreadEngine(*processes, 0.5))

    def with_quantlib(one, two):
        quotes[0].setValue(one)
        quotes[1].setValue(two)
        return option.NPV()

    ours, values = best_of(lambda: pricer.value(contracts, state)[0])
    theirs, expected = best_of(lambda: list(map(with_quantlib, first, second)), 2)
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-7)
    report("spread-quadrature", ours, "QuantLib's PearsonSpreadEngine", theirs, 1)


if __name__ == "__main__":
    main()
