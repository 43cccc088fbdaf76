"""The Simulate dock."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox

from fewview.evaluation.papers.setups import SETUPS
from fewview.model import checks
from fewview.pipeline.simulating import Simulation, phantom_grid
from fewview.plugin.layers.display import add_layer
from fewview.plugin.layers.entries import KEY, entry_of, is_picture, is_result, link_to
from fewview.plugin.layers.snapshot import Snapshot
from fewview.plugin.widgets.dock import Dock
from fewview.plugin.widgets.fields import Choice, Note, NumberEdit, button
from fewview.plugin.widgets.geometry_drawing import GeometryDrawing
from fewview.plugin.widgets.layout import Section, form
from fewview.plugin.work import wording
from fewview.plugin.work.simulating import is_opaque, run_simulation
from fewview.simulation.hounsfield import WATER
from fewview.simulation.phantoms import PHANTOMS

_PHANTOMS = [
    (f"{kind.title}, {axes}D", f"{name} {axes}")
    for axes in (2, 3)
    for name, kind in PHANTOMS.items()
]
_WIDTHS = {2: 256, 3: 96}
_FITS = "to fit"
_PHOTONS = 1e6


class SimulateDock(Dock):
    """Makes a scan of a phantom or of a layer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Simulate")
        self.preset = Choice(
            "Set-up",
            [("your own", ""), *((setup.title, name) for name, setup in SETUPS.items())],
            "Fills in the experiment of a paper.",
        )
        self.subject = Choice("Object", _PHANTOMS, "A phantom, or an image layer.")
        self.voxels = NumberEdit("Voxels", 256, tooltip="Across, or one number per axis (z, y, x).")
        self.voxel_size = NumberEdit("Voxel size (mm)", empty="life size")
        self.hounsfield = CheckBox(text="The values are HU")
        self.water = NumberEdit("Water (1/mm)", WATER, tooltip="0.02 holds near 60 keV.")
        self.beam = Choice("Beam", ["parallel", "fan", "cone"])
        self.beam.value = "fan"
        self.views = NumberEdit("Views", 25, tooltip="Over 360°, an odd number sees more.")
        self.arc = NumberEdit(
            "Arc (°)", empty="full", tooltip="Full is 180° for a parallel beam, and 360° otherwise."
        )
        self.photons = NumberEdit(
            "Photons",
            _PHOTONS,
            empty="no noise",
            tooltip="The dose: counts per pixel in the open beam.",
        )
        self._opaque = False
        self.detector = {
            "columns": NumberEdit("Columns", empty=_FITS),
            "rows": NumberEdit("Rows", empty=_FITS),
            "pitch": NumberEdit("Pitch", empty=_FITS, tooltip="In the unit of the voxel size."),
            "source_to_axis": NumberEdit("Source to axis", empty=_FITS),
            "source_to_detector": NumberEdit("Source to detector", empty=_FITS),
        }
        self.noise = NumberEdit(
            "Gaussian noise", 0, tooltip="Its deviation, as a share of the largest line integral."
        )
        self.seed = NumberEdit("Seed", 0, tooltip="The same seed gives the same noise.")
        self.exact = CheckBox(
            text="Exact line integrals",
            value=True,
            tooltip="Otherwise the voxels are projected as the methods do, which flatters them.",
        )
        self.about, self.warnings = Note(), Note(tone="warning")
        self.drawing = GeometryDrawing(self.viewer)
        self.next_button = button("Reconstruct…", lambda: self.open_dock("Reconstruct"))
        self.next_button.visible = False
        main: list[Any] = [self.voxels, self.voxel_size, self.hounsfield, self.water]
        main += [self.beam, self.views, self.arc, self.photons]
        advanced: list[Any] = [*self.detector.values(), self.noise, self.seed, self.exact]
        self.preset.changed.connect(self._preset_changed)
        self.subject.changed.connect(self._subject_changed)
        for widget in (*main, *advanced):
            widget.changed.connect(self.refresh)
        self.build(
            form(self.preset, self.subject, *main),
            self.controls,
            self.warnings,
            self.next_button,
            self.drawing,
            self.about,
            Section("Detector and noise", form(*advanced)),
        )

    def follow_layers(self) -> None:
        before = self.subject.value
        layers = [
            (layer.name, layer) for layer in reversed(self.viewer.layers) if is_picture(layer)
        ]
        # An image that the user has just opened is most likely what is to be scanned.
        opened = [
            layer
            for _, layer in layers
            if layer not in self.subject.choices and entry_of(layer).get("kind") in (None, "image")
        ]
        self.subject.offer(_PHANTOMS + layers, opened[0] if opened else before)
        if self.subject.value != before:
            self._subject_changed()

    def simulation(self) -> Simulation:
        subject: Any = self.subject.value
        image = water = None
        if isinstance(subject, str):
            subject, axes = subject.split()
            shape = checks.per_axis("Voxels", self.voxels.one_or_more(), int(axes))
            grid = phantom_grid(subject, shape, self.voxel_size.one_or_more())
        else:
            layer = Snapshot.of(subject)
            subject, image, grid = layer.name.removesuffix(" truth"), layer.lazy_values, layer.grid
            if self.hounsfield.value:
                water = checks.positive_number("Water", self.water.number())
        return Simulation(
            name=subject,
            image=image,
            grid=grid,
            water=water,
            beam=self.beam.value,
            views=self.views.number(),
            arc=self.arc.number(),
            detector={
                name: edit.number() for name, edit in self.detector.items() if self._has(name)
            },
            photons=self.photons.number(),
            noise=self.noise.number(),
            seed=self.seed.number(),
            exact=self.exact.value,
            paper=SETUPS.get(self.preset.value),
        )

    def check(self) -> None:
        phantom = isinstance(self.subject.value, str)
        self.voxels.visible = self.voxel_size.visible = self.exact.visible = phantom
        self.hounsfield.visible = not phantom
        self.water.visible = not phantom and self.hounsfield.value
        for name, edit in self.detector.items():
            edit.visible = self._has(name)
        self.about.say("")
        wanted = self.simulation()
        self.drawing.draw(wanted.geometry)
        self.about.say(
            f"{wording.describe_geometry(wanted.geometry)}\n"
            f"Object: {wording.describe_grid(wanted.grid)}."
        )
        wanted.check()

    def run(self) -> None:
        wanted, source = self.simulation(), self.subject.value
        wanted.check()

        def deliver(layers: Any) -> None:
            truth = add_layer(self.viewer, layers[0]) if len(layers) > 1 else source
            if truth is source and not is_result(source):
                # Comparisons must know which units the truth is in.
                source.metadata[KEY] = {**entry_of(source), "water": wanted.water}
            entry = layers[-1][1]["metadata"][KEY]
            entry["truth"] = link_to(truth)
            add_layer(self.viewer, layers[-1])
            self.warnings.say("\n".join(entry["provenance"].warnings))
            self.next_button.visible = True

        self.start("simulating", partial(run_simulation, wanted), deliver)

    def _has(self, argument: str) -> bool:
        if argument == "rows":
            return self.beam.value == "cone"
        return self.beam.value != "parallel" or not argument.startswith("source")

    def _preset_changed(self) -> None:
        paper = SETUPS.get(self.preset.value)
        beam = paper.geometry.to_dict() if paper else {}
        for name, edit in self.detector.items():
            edit.put(beam.get(name))
        self.noise.put(paper.noise if paper else 0)
        self.exact.value = paper.exact if paper else True
        self.voxel_size.put(paper.grid.spacing[0] if paper else None)
        if paper is None:
            return
        with self.subject.changed.blocked():
            self.subject.value = f"{paper.phantom} {paper.grid.ndim}"
        self.voxels.put(paper.grid.shape)
        self.beam.value, angles = beam["beam"], beam["angles_deg"]
        self.views.put(len(angles))
        self.arc.put(round(len(angles) * (angles[1] - angles[0]), 6))
        self.photons.put(paper.photons)
        self.refresh()

    def _subject_changed(self) -> None:
        self.preset.value = ""
        subject = self.subject.value
        opaque = not isinstance(subject, str) and is_opaque(Snapshot.of(subject), _PHOTONS)
        if opaque != self._opaque:
            self._opaque = opaque
            self.photons.put(None if opaque else _PHOTONS)
            self.photons.let_be_empty("no noise (not attenuation)" if opaque else "no noise")
        if isinstance(subject, str):
            axes = int(subject[-1])
            self.voxels.put(_WIDTHS[axes])
        else:
            axes, water = subject.ndim, Snapshot.of(subject).water
            self.water.put(water or WATER)
            self.hounsfield.value = water is not None
        if self.beam.value != "parallel":
            self.beam.value = "cone" if axes == 3 else "fan"
        self.refresh()
