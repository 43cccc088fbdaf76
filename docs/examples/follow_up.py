"""A follow-up scan of 11 views, with an earlier image as its prior. A lesion has grown since."""

import napari
import numpy as np

import fewview as fv
from fewview import plugin

grid = fv.Grid((128, 128), 2.8)
geometry = fv.ParallelBeam(angles_deg=np.arange(11) * 180 / 11, columns=128, pitch=2.8)
earlier = fv.phantoms.ellipses("abdomen", grid, physical=True, lesion=0.03)
today = fv.phantoms.ellipses("abdomen", grid, physical=True, lesion=0.1)

viewer = napari.Viewer()
prior = plugin.add_image(viewer, earlier.render(grid, 4), grid, "earlier")
truth = plugin.add_image(viewer, today.render(grid, 4), grid, "today")
scan_layer = plugin.add_scan(viewer, fv.simulate(today, geometry, photons=1e6), truth=truth)

alone = plugin.reconstruct_layer(viewer, scan_layer, "tv")
helped = plugin.reconstruct_layer(viewer, scan_layer, "piccs", priors=[prior])

psnr = {layer.name: fv.metrics.compare(layer.data, truth.data)["psnr"] for layer in (alone, helped)}
print(psnr)
plugin.add_image(viewer, helped.data - prior.data, grid, "change")
napari.run()
