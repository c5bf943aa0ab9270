"""Every case, by name. To look at one problem:

from tests.soak.cases import CASES
kind, arrays, _ = CASES["glm-poisson"].draw(17, "float32")
"""

from tests.soak.families import (
    bands,
    clouds,
    games,
    information,
    inverse,
    models,
    programmes,
    projections,
    signals,
    tables,
)

FAMILIES = (
    *(models, programmes, projections, tables, clouds),
    *(bands, games, information, signals, inverse),
)
CASES = {case.name: case for family in FAMILIES for case in family.CASES}
