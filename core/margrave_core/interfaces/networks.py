"""Valuators of firms that hold each other's equity and debt."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from scipy import sparse

from margrave_core.arrays import Flags, Floats
from margrave_core.plugin import Plugin


@dataclass(frozen=True, eq=False)
class Network:
    """Entry [i, j] of a holdings matrix is the share of firm j that firm i holds."""

    firms: tuple[str, ...]
    assets: Floats
    debt: Floats
    equity_holdings: sparse.csr_array
    debt_holdings: sparse.csr_array


@dataclass(frozen=True, eq=False)
class NetworkValues:
    equity: Floats
    recovery: Floats
    solvent: Flags


class NetworkValuator(Plugin):
    kind: ClassVar[str] = "network-valuator"

    @abstractmethod
    def value(self, network: Network) -> NetworkValues:
        """Each firm's equity and the recovery on its debt."""
