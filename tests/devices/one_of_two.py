"""Run twice by the tests. Each process holds half of the rows, and prints the answer as JSON."""

import json
import sys

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxopt_bregman as jb

address, index, file = sys.argv[1], int(sys.argv[2]), np.load(sys.argv[3])
jax.config.update("jax_enable_x64", True)
jax.distributed.initialize(
    address, 2, index, initialization_timeout=60, coordinator_bind_address=address
)
mesh = jax.make_mesh((jax.device_count(),), ("samples",), (AxisType.Auto,))
rows = NamedSharding(mesh, PartitionSpec("samples"))
X, y, weights = (
    jax.make_array_from_process_local_data(rows, np.split(file[name], 2)[index])
    for name in ("X", "y", "sample_weight")
)
solution = jb.solve(jb.GLM(X, y, sample_weight=weights, l1=0.02), tol=1e-10)
params = jax.device_put(solution.params, NamedSharding(mesh, PartitionSpec()))
print(json.dumps({"local": X.is_fully_addressable, "params": [x.tolist() for x in params]}))
jax.distributed.shutdown()
