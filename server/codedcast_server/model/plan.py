"""What the planning process hands to the server."""

from dataclasses import dataclass

from codedcast.scheme.model import Scheme


@dataclass(frozen=True)
class Plan:
    """A scheme, and the loads that it is judged against."""

    scheme: Scheme
    uncoded_load: float
    lower_bound: float
