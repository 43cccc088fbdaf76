"""A cone-beam scan reconstructed in the background, saved, and photographed in 3D."""

import napari
import numpy as np

import fewview as fv
from fewview import plugin

geometry = fv.ConeBeam(
    angles_deg=np.arange(25) * 360 / 25,
    rows=48,
    columns=48,
    pitch=11.25,
    source_to_axis=1000,
    source_to_detector=1500,
)
phantom = fv.phantoms.ellipses("abdomen", geometry.default_grid(), physical=True)

viewer = napari.Viewer()
scan_layer = plugin.add_scan(viewer, fv.simulate(phantom, geometry, photons=1e6))

# The window stays live and shows each new image; job.cancel() would keep the one so far.
job = plugin.start_reconstruction(viewer, scan_layer, "tv", directions=26)
layer = job.wait()

fv.write("abdomen.tif", plugin.result_from_layer(layer))
plugin.show_section(viewer, "3d", layer)
viewer.screenshot("abdomen.png", flash=False)
napari.run()
