"""What the benchmarks say about the computer and the process that they ran in."""

import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

import psutil


def describe() -> str:
    """The processor, its cores, and the versions that decide the speed."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{model[1] if model else platform.processor()}, {psutil.cpu_count()} cores, "
        f"{platform.system()}, Python {platform.python_version()}, "
        f"NumPy {version('numpy')}, Numba {version('numba')}"
    )


def peak_memory() -> int:
    """The most bytes that this process has had in memory."""
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    if sys.platform == "linux":  # getrusage would count the parent's peak before exec too
        status = Path("/proc/self/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
