"""The American call and put."""

from typing import ClassVar

from margrave_plugins.products.european import European


class American(European):
    """`payoff` is what exercise pays at the last price."""

    exercises_early: ClassVar[bool] = True
