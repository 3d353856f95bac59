"""A GPU for machines without one: `with PretendGpu() as gpu:` accepts `device="cuda"` and enforces CUDA's rules.

The numbers stay in main memory. What would fail on a real GPU fails here: an operation on tensors of both devices, and
numpy's view of a tensor on the GPU. Where there is a real GPU, the tests use that, and this only counts.
"""

import torch
from torch.overrides import TorchFunctionMode

CUDA = torch.device("cuda")
IS_REAL = torch.cuda.is_available()
MAY_MIX = {"copy_", "__set__", "_has_compatible_shallow_copy_type"}
READS = {"item", "tolist", "__bool__", "__float__", "__int__", "__index__"}


def on_gpu(tensor):
    return tensor.is_cuda if IS_REAL else getattr(tensor.untyped_storage(), "on_gpu", False)


def is_cuda(value):
    return isinstance(value, str | torch.device) and str(value).startswith("cuda")


def tensors_in(tree):
    if isinstance(tree, list | tuple | dict):
        return [tensor for part in (tree.values() if isinstance(tree, dict) else tree) for tensor in tensors_in(part)]
    return [tree] if isinstance(tree, torch.Tensor) else []


class PretendGpu(TorchFunctionMode):
    operations = 0
    gpu_operations = 0
    copies = 0  # between host and device, of tensors and of single numbers

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        name = func.__self__.__name__ if func.__name__ == "__get__" else func.__name__
        if name == "_parse_to" or func is torch.device:
            return func(*args, **kwargs)
        self.operations += 1
        inputs = tensors_in((args, kwargs))
        from_gpu = any(map(on_gpu, inputs))
        target = self._target(name, args, kwargs)
        self.copies += self._is_copy(name, target, from_gpu)
        if IS_REAL:
            self.gpu_operations += from_gpu if target is None else target
            return func(*args, **kwargs)
        if name == "device" and from_gpu:
            return CUDA
        if name in ("numpy", "__array__") and from_gpu:
            raise TypeError("a tensor on the GPU cannot become a numpy array: call .cpu() first")

        if target is None:
            self._refuse_mixing(name, inputs)
        args = ["cpu" if is_cuda(value) else value for value in args]
        kwargs = {key: "cpu" if is_cuda(value) else value for key, value in kwargs.items()}
        result = func(*args, **kwargs)
        if name in MAY_MIX:
            return result
        moved = name in ("to", "cpu", "as_tensor", "asarray") and target is not None
        if moved and not (inputs and on_gpu(inputs[0]) == target):
            result = result.clone()
        if from_gpu if target is None else target:
            self.gpu_operations += 1
            for tensor in tensors_in(result):
                tensor.untyped_storage().on_gpu = True
        return result

    @staticmethod
    def _is_copy(name, target, from_gpu):
        if name == "new_tensor" or name in READS:
            return from_gpu
        return name in ("to", "cpu", "tensor", "as_tensor", "asarray") and target not in (None, from_gpu)

    @staticmethod
    def _target(name, args, kwargs):
        """True or False if the call names the GPU or the CPU as the place of its result."""
        if name == "cpu":
            return False
        if kwargs.get("device") is not None:
            return is_cuda(kwargs["device"])
        if name == "to" and len(args) > 1:
            if isinstance(args[1], torch.Tensor):
                return on_gpu(args[1])
            if isinstance(args[1], str | torch.device):
                return is_cuda(args[1])
        return None

    @staticmethod
    def _refuse_mixing(name, inputs):
        if name in MAY_MIX:
            return
        if name in ("__getitem__", "__setitem__") and on_gpu(inputs[0]):
            inputs = [tensor for tensor in inputs if tensor.is_floating_point()]  # indices may stay on the CPU
        if len({on_gpu(tensor) for tensor in inputs if on_gpu(tensor) or tensor.dim() > 0}) > 1:
            raise RuntimeError(f"{name} got tensors on both the GPU and the CPU")
