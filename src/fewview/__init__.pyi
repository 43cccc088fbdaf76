from . import metrics as metrics
from . import phantoms as phantoms
from . import prepare as prepare
from .batch.files import reconstruct_file as reconstruct_file
from .compute.threads import get_threads as get_threads
from .compute.threads import set_threads as set_threads
from .io.reading import read_image as read_image
from .io.reading import read_result as read_result
from .io.reading import read_scan as read_scan
from .io.writing import write as write
from .io.writing import write_image as write_image
from .methods.reconstruction import Progress as Progress
from .methods.reconstruction import Reconstruction as Reconstruction
from .methods.reconstruction import reconstruct as reconstruct
from .model.errors import FewviewError as FewviewError
from .model.geometry import ConeBeam as ConeBeam
from .model.geometry import FanBeam as FanBeam
from .model.geometry import Geometry as Geometry
from .model.geometry import ParallelBeam as ParallelBeam
from .model.grid import Grid as Grid
from .model.result import Result as Result
from .model.scan import Scan as Scan
from .preparation.axis import find_axis as find_axis
from .projectors.projector import Projector as Projector
from .simulation.scans import simulate as simulate

__version__: str
