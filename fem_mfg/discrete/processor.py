"""Tell processors apart, since code that is compiled for one may not run on another."""

import zlib
from functools import cache

from llvmlite import binding


@cache
def processor() -> str:
    """Return a name for this processor's model and instruction set, to be part of a cache's key."""
    features = binding.get_host_cpu_features().flatten()
    return f"{binding.get_host_cpu_name()}_{zlib.crc32(features.encode()):08x}"
