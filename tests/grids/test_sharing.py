"""How ranks share a grid. Whole runs on two ranks are in `solver/test_mpi.py`."""

import numpy as np
import pytest

from jmgtlab.case.maps import store
from jmgtlab.cells.lines import Lines, Order
from jmgtlab.meshing.whole_mesh import GridMesh


@pytest.mark.parametrize("ranks", [2, 3, 8, 48])
@pytest.mark.parametrize("order", [Order(0, False), Order(2, True)])
def test_ranks_are_balanced_while_the_wave_covers_part_of_the_grid(ranks, order):
    mesh = GridMesh(Lines(tuple(np.arange(count + 1.0) for count in (64, 48, 64))))
    mesh.order = order
    owners, along = mesh.owners(ranks), mesh.lines.places[:, order.axis]
    depth = 63 - along if order.is_reversed else along
    for reached in (32, 64) if ranks > 12 else (5, 20, 64):
        awake = np.bincount(owners[depth < reached], minlength=ranks)
        assert awake.max() < 1.15 * awake.mean()


def test_shared_voxels_are_the_same_and_a_damaged_copy_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("JMGTLAB_CACHE", str(tmp_path))
    values = np.random.default_rng(0).random((5, 6, 7), np.float32)
    first, second = (store.Data(values, tuple(map(np.arange, values.shape))) for _ in range(2))
    store.keep("digest", first)
    store.share("digest", first)
    assert first.values is not values
    assert np.array_equal(first.values, values)
    (file,) = tmp_path.glob("maps/*.npz")
    file.write_bytes(file.read_bytes().replace(values[2].tobytes(), values[3].tobytes()))
    store.share("digest", second)
    assert second.values is values


@pytest.mark.parametrize("counts", [(64,), (700,), (40, 2), (9, 3, 2)])
def test_both_ranks_have_a_part_of_a_small_grid(counts):
    owners = GridMesh(Lines(tuple(np.arange(count + 1.0) for count in counts))).owners(2)
    assert 0.3 < owners.mean() < 0.7
