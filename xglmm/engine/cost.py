"""What a plan takes: memory, disk, and the tasks and traffic of one iteration."""

from xglmm.engine.plan import Plan

# A judgement, for estimates only: those of a typical A step that starts from the last one.
ADMM_ITERATIONS = 8


def memory(plan: Plan) -> int:
    state = 0 if plan.on_disk else plan.demand.state_bytes(plan.fused)
    return state + plan.working_bytes


def scratch(plan: Plan) -> int:
    demand = plan.demand
    if not plan.on_disk:
        return 0
    if not demand.spatial:  # the cube is read where it is
        return demand.slices * (demand.endmembers + 4) * demand.plane_bytes
    return demand.state_bytes(plan.fused)


def tasks(plan: Plan) -> int:
    """Each block takes a call, a task for each of its outputs, and its share of the sums."""
    demand, strips = plan.demand, len(plan.strips)
    tiles = len(plan.slabs) * len(plan.tile_rows)
    count = 5 * tiles
    if demand.groups and not plan.fused:
        groups, endmembers, _, _ = plan.scaling_plane_chunks
        planes = len(groups) * len(endmembers)
        pieces = 0 if plan.on_disk else 2 * planes * strips
        count += 4 * planes + 2 * tiles + pieces
    if plan.distributed_admm:
        pieces = 0 if plan.on_disk else 2 * demand.endmembers * strips
        count += ADMM_ITERATIONS * (4 * (strips + demand.endmembers) + pieces)
    return count + 5 * demand.spatial


def bytes_moved(plan: Plan) -> int:
    """An upper bound: two tasks on one worker move nothing. State on disk is read and written."""
    demand = plan.demand
    if not demand.spatial:
        return 0
    planes = len(plan.slabs) * demand.sums_planes
    planes += min(len(plan.slabs), plan.threads) * demand.endmembers
    if not plan.fused:
        planes += (4 if plan.on_disk else 2) * demand.scaling_planes
    if plan.on_disk:
        planes += demand.bands + 2 * demand.scaling_planes
    if plan.distributed_admm:
        planes += ADMM_ITERATIONS * (20 if plan.on_disk else 6) * demand.endmembers
    return planes * demand.plane_bytes
