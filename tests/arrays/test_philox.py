import jax
import numpy as np
import pytest
from scipy import stats

from bayessurv.arrays import philox, seeds


@pytest.mark.parametrize(
    ("key", "counter", "expected"),
    [
        ([0] * 2, [0] * 4, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([2**32 - 1] * 2, [2**32 - 1] * 4, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0xA4093822, 0x299F31D0],
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_the_known_answers_of_random123(key, counter, expected):
    words = jax.jit(philox.block)(np.uint32(key), tuple(np.uint32(counter)))
    assert [int(word) for word in words] == expected


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_uniforms_are_the_middles_of_equal_cells(dtype):
    with jax.enable_x64(dtype == np.float64):
        values = np.asarray(seeds.uniforms(np.uint32([0, 1]), (100, 100), dtype)).ravel()
    assert values.dtype == dtype
    assert np.all(values / np.finfo(dtype).eps % 1 == 0.5)
    assert stats.kstest(values, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("wide", [False, True])
def test_the_chains_key_gives_independent_uniforms_however_it_is_split(wide):
    def chain(key, _):
        key, own = jax.random.split(key)
        pair = own, key, jax.random.fold_in(key, 1)
        return key, jax.numpy.stack([jax.random.uniform(k, (2,)) for k in pair]).ravel()

    with jax.enable_x64(wide):
        u = np.asarray(
            jax.lax.scan(chain, seeds.quick_key(np.zeros(2, np.uint32)), length=20_000)[1]
        )
    u = np.hstack([u[1:], u[:-1]])
    assert stats.kstest(u[:, :6].ravel(), "uniform").pvalue > 1e-3
    assert np.abs(np.corrcoef(u.T) - np.eye(12)).max() < 4.5 / np.sqrt(len(u))
