import numpy as np
import pytest

from xglmm.engine import cost
from xglmm.engine.plan import Demand, least_memory, make_plan

GiB = 2**30


def glmm(rows, columns, bands, count=4):
    return Demand(bands, rows, columns, count, (1,) * bands, spatial=True)


def test_a_small_scene_is_one_task():
    plan = make_plan(glmm(20, 20, 100), 8, GiB)
    assert (plan.slabs, plan.fused, plan.on_disk) == ((100,), True, False)


def test_a_satellite_scene_is_fused_and_on_a_laptop_lives_on_disk():
    laptop, cluster = (make_plan(glmm(1280, 1242, 285), n, 3 * GiB) for n in (2, 16))
    assert (laptop.fused, laptop.distributed_admm, laptop.on_disk) == (True, False, True)
    assert (cluster.fused, cluster.on_disk) == (True, False)


def test_a_mosaic_is_tiled_with_a_distributed_a_step():
    plan = make_plan(glmm(10_000, 10_000, 285), 400, 8 * GiB)
    assert (plan.fused, plan.distributed_admm, plan.on_disk) == (False, True, False)


def test_groups_shrink_the_state():
    full = make_plan(glmm(512, 512, 200), 2, 4 * GiB)
    grouped = make_plan(Demand(200, 512, 512, 4, (25,) * 8, spatial=True), 2, 4 * GiB)
    assert grouped.demand.state_planes < full.demand.state_planes / 3


@pytest.mark.parametrize(
    ("options", "memory", "message"),
    [
        ({}, GiB, r"10000 × 10000 plane .* needs 5\.96 GiB"),
        ({"layout": "fused"}, 8 * GiB, "Leave out layout"),
        ({"admm": "single"}, 8 * GiB, "Leave out admm"),
    ],
)
def test_what_cannot_fit_is_refused_with_its_need(options, memory, message):
    with pytest.raises(MemoryError, match=message):
        make_plan(glmm(10_000, 10_000, 285), 4, memory, **options)


def test_any_plan_covers_the_cube_within_its_budget():
    random = np.random.default_rng(0)
    for _ in range(500):
        rows, columns, bands, count, threads = (
            int(np.exp(random.uniform(0, np.log(most)))) for most in (9000, 9000, 400, 20, 300)
        )
        sizes = np.unique_counts(random.integers(random.integers(1, 2 * bands + 1), size=bands))
        groups = [(), (1,) * bands, tuple(sizes.counts.tolist())][random.integers(3)]
        spatial = bool(groups) or random.random() < 0.5
        demand = Demand(bands, rows, columns, count, groups, spatial)
        memory = int(least_memory(demand) * 10 ** random.uniform(0, 3))
        plan = make_plan(demand, threads, memory)
        assert tuple(map(sum, plan.cube_chunks)) == (bands, rows, columns)
        assert sum(plan.slabs) == (len(groups) or bands)
        assert cost.memory(plan) <= threads * memory, demand
