"""Where released code has moved. Programs import these paths, and pickles name them.

A row is needed once a module moves that defines an exported name, or a class that is pickled inside
one. Nothing in the library uses the old paths.
"""

import pkgutil
import sys
from types import ModuleType

from .problems.bands.functional import PiecewiseLinear
from .problems.hamilton_jacobi.lax_oleinik import LaxOleinik
from .problems.projection.divergences import Divergence
from .problems.saddle_point import SaddlePoint

# From a released path to today's. The row of a package covers the modules in it.
MOVED = {
    "convex.algebra": "numerics.algebra",
    "convex.divergences": "problems.projection.divergences",
    "convex.generated": "problems.projection.custom_divergence",
    "convex.least_squares": "numerics.least_squares",
    "convex.matrices": "numerics.matrices",
    "convex.operators": "numerics.operators",
    "convex.quadrature": "numerics.quadrature",
    "convex.roots": "numerics.roots",
    "convex.saddle": "solvers.pdhg.saddle",
    "convex.smooth_saddle": "solvers.mirror_prox.smooth_saddle",
    "core.problem.Certificate": "core.certificate.Certificate",
    "problems.capacity": "problems.information.capacity",
    "problems.glm.cross_validation": "problems.glm.selection.cross_validation",
    "problems.posterior": "problems.hamilton_jacobi.posterior",
    "problems.rate_distortion": "problems.information.rate_distortion",
    "solvers.accelerated_dual": "problems.hamilton_jacobi.solvers.accelerated_dual",
    "solvers.barrier_newton": "problems.information.solvers.barrier_newton",
    "solvers.blahut_arimoto": "problems.information.solvers.blahut_arimoto",
    "solvers.block_descent": "problems.bands.solvers.block_descent",
    "solvers.dual_newton": "problems.projection.solvers.dual_newton",
    "solvers.interior_point": "problems.bands.solvers.interior_point",
    "solvers.path_following": "problems.games.solvers.path_following",
    "solvers.proportional_fitting": "problems.projection.solvers.proportional_fitting",
    "solvers.reduced_newton": "problems.bands.solvers.reduced_newton",
    "solvers.row_action": "problems.projection.solvers.row_action",
    "solvers.spectral_newton": "problems.information.solvers.spectral_newton",
}

# Methods that exported classes had under these names.
RENAMED = {
    (Divergence, "flexibility"): lambda self, x, r: self.inverse_hessian(x, r),
    (PiecewiseLinear, "peak"): lambda self, like: self.max_of_linear(like),
    (LaxOleinik, "saddle_point"): lambda self: SaddlePoint(*self.fenchel()),
}


def install() -> None:
    """Make each released path lead to the very object that is at the new one."""
    for released, current in MOVED.items():
        old, new = f"{__package__}.{released}", f"{__package__}.{current}"
        target, (parent, _, name) = pkgutil.resolve_name(new), old.rpartition(".")
        setattr(sys.modules[parent], name, target)
        if isinstance(target, ModuleType):
            inside = [path for path in list(sys.modules) if f"{path}.".startswith(f"{new}.")]
            sys.modules.update({old + path.removeprefix(new): sys.modules[path] for path in inside})
    for (owner, name), method in RENAMED.items():
        setattr(owner, name, method)
