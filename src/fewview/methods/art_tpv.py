"""ART with total p-variation, whose exponent below 1 keeps edges sharper (Sidky et al. 2009)."""

from fewview.methods.art_tv import QI_2015, ArtTvParameters
from fewview.methods.framework.parameters import setting
from fewview.methods.framework.problem import Problem
from fewview.methods.framework.registry import method
from fewview.methods.framework.slabs import Slabs
from fewview.methods.parts.alternating import alternate, changed, minimiser
from fewview.methods.parts.data_steps import art_sweep
from fewview.methods.parts.variations import chosen_stencil, variation
from fewview.model.checks import Array
from fewview.penalties.variation import Variation
from fewview.solvers.alternation import Turn
from fewview.solvers.step import Steps


class ArtTpvParameters(ArtTvParameters):
    weight: float = changed(ArtTvParameters, "weight", 0.2)
    exponent: float = setting(0.8, "p: 1 is TV, and lower values favour sharp edges.", gt=0, le=1)


@method(
    "art-tpv",
    ArtTpvParameters,
    group="Total variation",
    summary="ART with a power of TV below 1: very sharp on flat objects, blocky with noise.",
    presets={"paper": QI_2015 | {"exponent": 0.5}},
    slabs=Slabs(),
    volumes=9,
    projections=4,
)
def art_tpv(problem: Problem, parameters: ArtTpvParameters) -> Steps:
    stencil = chosen_stencil(problem, parameters)

    def penalty(image: Array) -> Variation:
        made = variation(parameters, stencil, image)
        made.exponent = parameters.exponent
        return made

    turn = Turn(art_sweep(problem, parameters.order), penalty)
    yield from alternate(problem, parameters, [turn], minimiser(problem, parameters))
