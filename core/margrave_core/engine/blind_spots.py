"""Risks that a book holds and its market data cannot show."""

import numpy as np

from margrave_core.engine.requirement import Requirement
from margrave_core.notes import some_of


def warn_of_unseen_spreads(requirement: Requirement) -> None:
    """Without futures prices, all expiries follow the spot, and a spread between them looks riskless."""
    for each in requirement.groups:
        if any(node.method for _, node in each.group.margin.walk()):
            continue
        book, linear = each.book, ~each.book.is_option
        names = np.array([held.underlying for held in book.instruments])
        dated = {held.underlying for held in book.instruments if held.expiry and not held.product.is_option}
        for name in sorted(name for name in dated if not requirement.market.futures(name)):
            held = book.quantities[:, linear & (names == name)]
            if len(spread := np.flatnonzero((held > 0).sum(axis=1) * (held < 0).sum(axis=1))):
                requirement.notes.warn(
                    f"the market has no futures prices of {name}, so its expiries move with the spot and the "
                    f"spreads between them show almost no risk, in {some_of([book.accounts[n] for n in spread])}."
                )
