"""The calculation steps, one sub-package a stage, and the types that your own nodes can take or return."""

from xvagraph.nodes._tensors import Exposures, Factors, TradeValues, Values
from xvagraph.nodes.credit._survival import Survival
from xvagraph.nodes.market._curve import Curve

__all__ = ["Curve", "Exposures", "Factors", "Survival", "TradeValues", "Values"]
