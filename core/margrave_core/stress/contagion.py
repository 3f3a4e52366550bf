"""Members that fail because others have: through holdings, their own stress losses and the fund."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from margrave_core.arrays import Flags, Floats, Integers
from margrave_core.interfaces.networks import Network, NetworkValuator
from margrave_core.plugin import blame, refuse_nan
from margrave_core.stress.fund import FundRules, waterfall


@dataclass(frozen=True, eq=False)
class Contagion:
    """`places` gives each member's number among the firms, which may include others."""

    valuator: NetworkValuator
    network: Network
    places: Integers
    rules: FundRules
    contributions: Floats

    def insolvent(self, losses: Floats, assumed: Flags) -> Flags:
        """Which members cannot pay, after these losses and with the `assumed` ones in default."""
        network, lost, failed = self.network, *np.zeros((2, len(self.network.firms)))
        lost[self.places], failed[self.places] = losses, assumed
        # A loss beyond the external assets is a further debt, of which the network holds nothing.
        owed = network.debt + np.maximum(lost - network.assets, 0.0)
        held = np.divide(network.debt, owed, np.ones(len(owed)), where=owed > 0)
        stressed = Network.of(
            np.maximum(network.assets - lost, 0.0),
            np.where(failed, self.rules.recovery * owed, owed),
            network.equity_holdings @ sparse.diags_array(1 - failed),
            network.debt_holdings @ sparse.diags_array(held),
            network.firms,
        )
        with blame(self.valuator):
            values = self.valuator.value(stressed)
        refuse_nan(self.valuator, values.equity, values.recovery)
        return ~values.solvent[self.places]

    def causes(self, assumed: Flags, losses: Floats, uncovered: Floats) -> list[str | None]:
        """Why each member defaults; None for a survivor."""
        causes = np.where(assumed, "assumed", "").astype(object)
        nobody = np.zeros(len(assumed), dtype=bool)
        for number in np.flatnonzero(self.insolvent(losses, assumed) & ~assumed):
            alone = self.insolvent(losses * (np.arange(len(losses)) == number), nobody)[number]
            causes[number] = "own loss" if alone else "network"
        charged = np.zeros(len(assumed))
        while True:
            flow = waterfall(uncovered, causes != "", self.contributions, self.rules.capital)
            # A member that a charge brought down has still lost it.
            charged = np.maximum(charged, flow.charged)
            further = self.insolvent(losses + charged, assumed) & (causes == "")
            if not further.any():
                return [cause or None for cause in causes]
            causes[further] = "fund loss"
