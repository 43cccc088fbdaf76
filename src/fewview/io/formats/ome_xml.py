"""What the XML in an OME-TIFF says about its images."""

from dataclasses import dataclass
from xml.etree import ElementTree

from fewview.io.units import millimetres, voxel_size


@dataclass(frozen=True)
class OmeImage:
    """``long_axes`` has those of Z, T and C that are longer than 1; ``files`` holds UUIDs."""

    long_axes: str
    spacing: tuple[float, ...] | None
    files: frozenset[str | None]


def images_in(xml: str | None) -> list[OmeImage]:
    root = ElementTree.fromstring(xml or "<none/>")
    return [_image(pixels) for pixels in root.iterfind(".//{*}Pixels")]


def is_spread_over_files(images: list[OmeImage]) -> bool:
    """Whether the frames lie in several files, whose pages are each a plain part of a stack."""
    files = {file for image in images for file in image.files}
    return len(files) > 1 and all(image.long_axes in ("", "Z", "T") for image in images)


def _image(pixels: ElementTree.Element) -> OmeImage:
    sizes = (
        float(pixels.get(f"PhysicalSize{axis}", 0))
        * (millimetres(pixels.get(f"PhysicalSize{axis}Unit", "um")) or 0)
        for axis in "ZYX"
    )
    return OmeImage(
        long_axes="".join(axis for axis in "ZTC" if int(pixels.get(f"Size{axis}", 1)) > 1),
        spacing=voxel_size(*sizes),
        files=frozenset(uuid.text for uuid in pixels.iterfind("{*}TiffData/{*}UUID")),
    )
