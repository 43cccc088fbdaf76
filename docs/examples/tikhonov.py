"""Least squares with a penalty on the image's squared gradient."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from fewview.extend import Parameters, Penalty, Problem, Step, method, minimise, setting


class SquaredGradient(Penalty):
    """Half the sum of the squared differences between neighbours."""

    def value(self, image: np.ndarray) -> float:
        return sum(float(np.sum(np.diff(image, axis=a) ** 2)) for a in range(image.ndim)) / 2

    def gradient(self, image: np.ndarray, out: np.ndarray) -> np.ndarray:
        return np.negative(ndimage.laplace(image, mode="nearest"), out=out)

    def lipschitz(self) -> float:
        return 12.0  # 4 for each axis


class TikhonovParameters(Parameters):
    iterations: int = setting(50, "Passes over all the views.", ge=1)
    weight: float = setting(5.0, "Strength of the smoothing.", ge=0)


@method("tikhonov", TikhonovParameters, group="Algebraic", summary="Smooths everything alike.")
def tikhonov(problem: Problem, parameters: TikhonovParameters) -> Iterator[Step]:
    yield from minimise(
        problem, SquaredGradient(), weight=parameters.weight, iterations=parameters.iterations
    )
