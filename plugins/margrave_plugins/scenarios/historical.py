"""Historical simulation: past returns, unchanged, applied to today's levels."""

from margrave_core.from_history import FromHistory


class Historical(FromHistory):
    pass
