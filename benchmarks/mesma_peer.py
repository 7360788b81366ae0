"""Run the package mesma through its documented interface. benchmarks/endmembers.py calls this.

PYTHON benchmarks/mesma_peer.py PROBLEM.npz ANSWER.npz

The package is under the GPL, so PYTHON is that of a separate environment with mesma and numpy.
"""

import sys
import time

import numpy as np
from mesma.core.mesma import MesmaCore, MesmaModels

problem = np.load(sys.argv[1])
*limits, gain = problem["limits"].tolist()
models = MesmaModels()
models.setup(problem["classes"])
# Its levels count the shade. Those of one and two classes are on from the start.
models.select_level(state=True, level=4)
for index in range(len(set(problem["classes"]))):
    models.select_class(state=True, index=index, level=4)
table = models.return_look_up_table()

start, members = time.perf_counter(), []
for pixels in np.array_split(problem["pixels"], 1 + problem["pixels"].shape[1] // 250, axis=1):
    found = MesmaCore(n_cores=1).execute(
        pixels[:, :, None],
        problem["spectra"],
        table,
        models.em_per_class,
        constraints=(*limits, -9999, -9999),
        fusion_value=gain,
        log=lambda *_, **__: None,
    )
    members.append(found[0][:, :, 0])
np.savez(sys.argv[2], members=np.hstack(members), seconds=time.perf_counter() - start)
