"""A best fit, and a profile along a sampled or derived parameter. Start at `agenda.py`."""

from layg._design.maxima.agenda import Found, begin, judge, offer_starts, pin_down
from layg._design.maxima.state import FREE, Maxima

__all__ = ["FREE", "Found", "Maxima", "begin", "judge", "offer_starts", "pin_down"]
