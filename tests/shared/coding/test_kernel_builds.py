"""The C paths built apart from Python: emulated where this processor lacks them, and sanitized."""

import platform
import shutil
import subprocess
from pathlib import Path

import pytest

from codedcast.coding import kernel
from tests.shared.coding.oracle import first_difference, survey

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
SOURCES = HERE.parents[2] / "shared/codedcast/coding/kernel/c"

# Replaces the one GFNI instruction by SIMDe's model of it, which needs only AVX2.
GFNI_MODEL = """
#include <immintrin.h>
#include <simde/x86/gfni.h>
#undef _mm256_gf2p8affine_epi64_epi8
#define _mm256_gf2p8affine_epi64_epi8 simde_mm256_gf2p8affine_epi64_epi8
#define __builtin_cpu_supports(feature) 1
"""


def need(*programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")


def sources(without=None):
    apart = ("module.c", "module_read.c", "module_wants.c", without)
    return [file for file in SOURCES.glob("*.c") if file.name not in apart]


def build(folder, compiler, *arguments):
    driver = folder / "driver"
    strict = ["-std=c11", "-O3", "-Wall", "-Wextra", "-Werror", "-I", SOURCES]
    command = [compiler, *strict, HERE / "kernel_driver.c", *arguments, "-o", driver]
    subprocess.run(command, check=True)
    return driver


def assert_agrees_with_galois(folder, command, path):
    for bits in 8, 16:
        steps, (before, source), after = survey(bits)
        files = {"steps": steps.tobytes(), "dst": before, "src": source}
        for name, content in files.items():
            (folder / name).write_bytes(content)
        out = subprocess.check_output([*command, path, str(bits), *files], cwd=folder)
        assert first_difference(out, after) is None, f"{path}, {bits} bits"


def test_neon_under_qemu(tmp_path):
    need("aarch64-linux-gnu-gcc", "qemu-aarch64")
    driver = build(tmp_path, "aarch64-linux-gnu-gcc", "-static", *sources())
    assert_agrees_with_galois(tmp_path, ["qemu-aarch64", driver], "neon")


def test_gfni_on_a_model_of_its_instruction(tmp_path):
    need("gcc")
    if "avx2" not in kernel.available() or not Path("/usr/include/simde").is_dir():
        pytest.skip("needs AVX2 and libsimde-dev")
    modelled = tmp_path / "gfni.c"
    modelled.write_text(
        f'#pragma GCC target("avx2")\n{GFNI_MODEL}#include "{SOURCES / "gfni.c"}"\n'
    )
    driver = build(tmp_path, "gcc", "-Wno-psabi", modelled, *sources(without="gfni.c"))
    assert_agrees_with_galois(tmp_path, [driver], "gfni")


def test_a_processor_without_avx_gets_the_portable_path(tmp_path):
    need("gcc", "qemu-x86_64")
    if platform.machine() != "x86_64":
        pytest.skip("needs a compiler for x86-64")
    command = ["qemu-x86_64", "-cpu", "Nehalem", build(tmp_path, "gcc", *sources())]
    assert_agrees_with_galois(tmp_path, command, "portable")
    refused = subprocess.run([*command, "avx2", "8", "", "", ""], capture_output=True)
    assert b"no such path" in refused.stderr


def test_no_path_touches_a_byte_outside_its_step(tmp_path):
    need("gcc")
    sanitize = ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-no-pie"]
    driver = build(tmp_path, "gcc", *sanitize, *sources())
    for path in {"portable", *kernel.available()} - {"numpy"}:
        assert_agrees_with_galois(tmp_path, [driver], path)


def test_the_self_test_drops_a_path_that_is_wrong(tmp_path):
    need("gcc")
    broken = tmp_path / "portable.c"
    broken.write_text((SOURCES / "portable.c").read_text().replace("a ^ b", "a | b"))
    driver = build(tmp_path, "gcc", "-O0", broken, *sources(without="portable.c"))
    refused = subprocess.run([driver, "portable", "8", "", "", ""], capture_output=True)
    assert b"no such path" in refused.stderr
