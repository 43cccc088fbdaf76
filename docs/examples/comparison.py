"""Three methods on one few-view scan, measured against the truth in the Compare dock."""

import napari

import fewview as fv
from fewview import plugin

truth, grid, scan = fv.phantoms.sample("head-2d")

viewer = napari.Viewer()
truth_layer = plugin.add_image(viewer, truth, grid, "truth")
scan_layer = plugin.add_scan(viewer, scan, truth=truth_layer)

psnr = {}
for method in ("fbp", "sirt", "auto"):
    layer = plugin.reconstruct_layer(viewer, scan_layer, method)
    psnr[method] = fv.metrics.compare(layer.data, truth)["psnr"]
    print(f"{layer.name}: {psnr[method]:.1f} dB")

viewer.window.add_plugin_dock_widget("napari-fewview", "Compare")
napari.run()
