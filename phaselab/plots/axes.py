"""What a user asks of an axis: its limits, its label and a logarithmic scale."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from matplotlib.ticker import FixedLocator

from phaselab.errors import InputError

HEAT_MAP = "heat_map"  # The id of such a panel.


class Axis(NamedTuple):
    limits: tuple[float | None, float | None] = (None, None)
    label: str | None = None
    log: bool = False

    @classmethod
    def of(cls, name: str, limits: Any, label: str | None, log: str | Iterable[str]) -> "Axis":
        """`name` is x or y, `limits` LOW:HIGH or a pair, and `log` names the logarithmic axes."""
        logarithmic = "".join(log or "").lower().replace(",", "")
        if set(logarithmic) - {"x", "y"}:
            raise InputError(f"log is x, y or both, not {log!r}")
        ends = (None, None) if limits is None else _ends(limits, f"{name}lim")
        if name in logarithmic and any(end is not None and end <= 0 for end in ends):
            raise InputError(f"a logarithmic axis cannot reach 0; raise {name}lim")
        return cls(ends, label, name in logarithmic)

    def apply(self, axis: Any, text: Callable[[str], str]) -> None:
        """The axis of a heat map counts cells, so it takes only the label."""
        ax = axis.axes
        name = axis.axis_name
        if self.label is not None:
            axis.set_label_text(text(self.label))
        if ax.get_gid() == HEAT_MAP:
            return
        if self.log and axis.get_scale() != "log":
            ax.set(**{f"{name}scale": "log"})
            ax.autoscale(axis=name)
        is_log = axis.get_scale() == "log"
        ends = [None if is_log and end is not None and end <= 0 else end for end in self.limits]
        if ends != [None, None]:
            ax.set(**{f"{name}lim": ends})
            if isinstance(axis.get_major_locator(), FixedLocator):
                low, high = sorted(axis.get_view_interval())
                if sum(low <= tick <= high for tick in axis.get_ticklocs()) < 2:
                    ax.set(**{f"{name}scale": axis.get_scale()})  # Which restores its own ticks.


def _ends(limits: Any, flag: str) -> tuple[float | None, float | None]:
    try:
        parts = limits.split(":") if isinstance(limits, str) else limits
        low, high = (None if part in (None, "") else float(part) for part in parts)
    except (ValueError, TypeError):
        low = high = math.nan
    if low == high or not all(end is None or math.isfinite(end) for end in (low, high)):
        raise InputError(f"{flag} must be two different numbers, as in 60:120, not {limits}")
    return low, high
