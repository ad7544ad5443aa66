"""The C field kernel. Everything else about the package is in pyproject.toml."""

from glob import glob

from setuptools import Extension, setup

SOURCES = "shared/codedcast/coding/kernel/c"

setup(
    ext_modules=[
        Extension(
            "codedcast.coding.kernel._native",
            sources=sorted(glob(f"{SOURCES}/*.c")),
            depends=sorted(glob(f"{SOURCES}/*.h")),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=["-std=c11", "-O3", "-fvisibility=hidden"],
            py_limited_api=True,
            # Without a compiler the install goes on, and the kernel uses numpy.
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
