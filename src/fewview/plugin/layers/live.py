"""The layer of a reconstruction that is still going on."""

from typing import Any

from fewview.plugin.layers.building import LayerData
from fewview.plugin.layers.display import add_layer, update_layer
from fewview.plugin.layers.entries import KEY


class LiveLayer:
    """Adds a layer with the first image, and updates it with the later ones."""

    def __init__(self, viewer: Any, layer: Any = None, truth: Any = None) -> None:
        """``layer`` is one to update instead; ``truth`` is one whose contrast to take."""
        self._viewer, self.layer, self._truth = viewer, layer, truth
        self._own_limits: Any = None

    @property
    def removed(self) -> bool:
        return self.layer is not None and self.layer not in self._viewer.layers

    def show(self, layer_data: LayerData) -> Any:
        if self.removed:
            return None
        if self._truth is not None:
            layer_data[1]["contrast_limits"] = tuple(self._truth.contrast_limits)
        if self.layer is None:
            self.layer = add_layer(self._viewer, layer_data)
        elif self._own_limits == tuple(self.layer.contrast_limits):
            update_layer(self.layer, layer_data, contrast=self._truth is None)
        else:
            # The user has set the contrast.
            update_layer(self.layer, layer_data)
            return self.layer
        self._own_limits = tuple(self.layer.contrast_limits)
        return self.layer

    def watch(self, job: Any) -> None:
        """Stop a job whose layer was removed, and mark the last preview of a failed one final."""
        if self.removed:
            job.cancel()
        elif not job.running and self.layer is not None:
            self.layer.metadata[KEY].pop("running", None)
