"""Whether frames are counts, and their flat and dark fields."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fewview.io.assembly import guess_counts
from fewview.plugin.layers.entries import holds_frames, is_scan
from fewview.plugin.layers.snapshot import Snapshot
from fewview.plugin.widgets.fields import Choice
from fewview.plugin.widgets.layout import Section, form
from fewview.plugin.work.setting_up import SetUp

STATED, EARLIER, EDGES = "stated", "earlier", "edges"
_WORDS = {True: "counts", False: "line integrals"}


class ValuesPanel(Section):
    def __init__(self, edited: Callable[[], object]) -> None:
        self.counts = Choice(
            "Values are", tooltip="Counts go through the flat field and a logarithm."
        )
        self.fields = {
            "flat": Choice("Flat field", tooltip="The open beam: a frame, or frames to average."),
            "dark": Choice("Dark field", tooltip="The counts with no beam."),
        }
        super().__init__("Values", form(self.counts, *self.fields.values()), folded=False)
        self._set_up: SetUp | None = None
        self._layers: list[Any] = []
        self._unasked = (False, 0)
        for widget in (self.counts, *self.fields.values()):
            widget.changed.connect(lambda: edited())

    def load(self, set_up: SetUp, view_axis: int) -> None:
        self._set_up = set_up
        basis, guess = "stated", set_up.raw.keywords.get("counts")
        if guess is None:
            frames = np.moveaxis(set_up.raw.frames, view_axis, 0)
            basis, guess = "guessed", guess_counts(set_up.raw, frames)[0]
        self._unasked = guess, view_axis
        self.counts.offer(
            [(f"{_WORDS[guess]} ({basis})", guess), (_WORDS[not guess], not guess)],
            set_up.keywords.get("counts", guess),
        )
        self.follow(self._layers, afresh=True)

    def follow(self, layers: Any, *, afresh: bool = False) -> None:
        self._layers = list(layers)
        if self._set_up is None:
            return
        named = [(layer.name, layer) for layer in reversed(self._layers) if _may_be_field(layer)]
        for name, box in self.fields.items():
            in_file = getattr(self._set_up.raw, name) is not None
            nothing = "open beam at the edges" if name == "flat" else "none"
            own = [("as set before", EARLIER)] if name in self._set_up.keywords else []
            own.append(("as in the file" if in_file else nothing, STATED))
            own += [(nothing, EDGES)] if in_file else []
            box.offer(own + named, None if afresh else box.value)

    def field_layers(self) -> list[Any]:
        return [box.value for box in self.fields.values() if not isinstance(box.value, str | None)]

    def keywords(self, view_axis: int) -> dict[str, Any]:
        assert self._set_up is not None
        counts = self.counts.value
        given = {} if (counts, view_axis) == self._unasked else {"counts": counts}
        for name, box in self.fields.items():
            box.visible = counts
            if not counts or box.value == STATED:
                continue
            if box.value == EARLIER:
                given[name] = self._set_up.keywords[name]
            elif box.value == EDGES:
                given[name] = False if name == "flat" else 0.0
            else:
                given[name] = Snapshot.of(box.value).data
        return given


def _may_be_field(layer: Any) -> bool:
    return holds_frames(layer) and not is_scan(layer)
