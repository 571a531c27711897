"""Descriptions of accelerators, which let their real compilers run with no device."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self
from unittest.mock import patch

import jax
from jax.experimental import topologies

# NVIDIA's specifications of an H100 SXM with 80 GB, in the fields of XLA's GpuTargetConfigProto.
_H100 = """
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
runtime_version { major: 13 }
dnn_version_info { major: 9 minor: 12 }
gpu_device_info {
  cuda_compute_capability { major: 9 }
  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98
  device_memory_size: 84929347584  memory_bandwidth: 3352320000000  l2_cache_size: 52428800
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  registers_per_block_limit: 65536  registers_per_core_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
}
"""
# The compiler would otherwise time some kernels on a device, to choose among them.
_UNTUNED = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}


class Accelerator(NamedTuple):
    """A device that is only described, its backend's name, and its compiler's options."""

    device: Any
    backend: str
    options: dict[str, Any]

    @classmethod
    def of(cls, backend: str) -> Self:
        """Return an H100 for "gpu", and a TPU v5e for "tpu"."""
        if backend == "tpu":
            topology = topologies.get_topology_desc("v5e:2x2", "tpu")
            return cls(topology.devices[0], backend, {})
        topology = topologies.get_topology_desc(
            "H100", "cuda", topology="1x1x1", target_config=_H100
        )
        return cls(topology.devices[0], backend, _UNTUNED)

    def as_default(self) -> Any:
        """Return a context in which repjax lays out its programs for this backend."""
        return patch.object(jax, "default_backend", lambda: self.backend)

    def compile(self, function: Callable[..., Any], *arguments: Any) -> jax.stages.Compiled:
        """Compile the program that this device would get for arguments of these shapes."""
        on_device = jax.sharding.SingleDeviceSharding(self.device)
        shapes = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=on_device), arguments
        )
        with self.as_default():
            return jax.jit(function).lower(*shapes).compile(self.options)
