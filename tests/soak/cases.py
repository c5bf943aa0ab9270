"""Every case, by name. To look at one problem:

from tests.soak.cases import CASES
kind, arrays, _ = CASES["glm-poisson"].draw(17, "float32")
"""

from tests.soak.families import models, projections

CASES = {case.name: case for family in (models, projections) for case in family.CASES}
