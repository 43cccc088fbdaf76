"""Whether numba is compiling, so that a first run can say why it is slow."""

import sys
from functools import cache
from typing import Any


def is_compiling() -> bool:
    # Importing numba here would stall the window; until a worker has, nothing compiles.
    events = sys.modules.get("numba.core.event")
    return hasattr(events, "register") and _listener(events).depth > 0


@cache
def _listener(events: Any) -> Any:
    class Depth(events.Listener):
        depth = 0

        def on_start(self, event: object) -> None:
            self.depth += 1

        def on_end(self, event: object) -> None:
            self.depth = max(0, self.depth - 1)

    listener = Depth()
    events.register("numba:compile", listener)
    return listener
