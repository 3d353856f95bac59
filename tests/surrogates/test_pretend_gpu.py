import numpy as np
import pytest
import torch

from tests.surrogates.pretend_gpu import PretendGpu


@pytest.mark.parametrize(
    "mistake",
    [
        lambda on_gpu: on_gpu + torch.ones(3),
        lambda on_gpu: on_gpu @ torch.from_numpy(np.ones(3, dtype=np.float32)),
        lambda on_gpu: (2 * on_gpu).numpy(),
        lambda on_gpu: torch.ones(3)[on_gpu.argsort()],
    ],
)
def test_the_pretend_gpu_refuses_what_a_real_one_does(mistake):
    with PretendGpu(), pytest.raises((RuntimeError, TypeError), match=r"GPU|cuda|device"):
        mistake(torch.ones(3).to("cuda"))
