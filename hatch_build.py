"""Compiles the modules on the order path when a wheel is built: Python with mypyc, and one kernel in C.

The wheel holds their source too, and behaves the same without the compiled files, only slower. So a machine
with no C compiler gets a pure wheel. CROSSGATE_COMPILE=0 asks for one, and CROSSGATE_COMPILE=1 forbids it.
An editable install is never compiled.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_SETUP = """
import sys
from mypyc.build import mypycify
from setuptools import Extension, setup

python, c = ([it for it in sys.argv[1:] if it.endswith(suffix)] for suffix in (".py", ".c"))
options = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
modules = mypycify([*options, *python], opt_level="2", debug_level="0", group_name="crossgate")
modules += [Extension(it[:-2].replace("/", "."), [it], extra_compile_args=["-O3", "-g0"]) for it in c]
for module in modules:  # so that calls go straight to their functions, and not through a table
    module.extra_compile_args = [*module.extra_compile_args, "-fvisibility=hidden", "-fno-plt"]
setup(name="compiled", packages=[], ext_modules=modules, script_args=["build_ext", "--build-lib=compiled"])
"""


class CompileHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        wish = os.environ.get("CROSSGATE_COMPILE")
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable" or wish == "0":
            return
        scratch = Path(self._scratch.name)
        shutil.copytree(Path(self.root, "gateway"), scratch / "gateway")
        modules = [
            str(path.relative_to(scratch)) for glob in self.config["modules"] for path in scratch.glob(glob)
        ]
        command = [sys.executable, "-c", _SETUP, *sorted(it for it in modules if "__init__" not in it)]
        run = subprocess.run(
            [*command, *self.config["c-modules"]], cwd=scratch, capture_output=True, text=True
        )
        if run.returncode == 0:
            compiled = scratch / "compiled"
            build_data["force_include"] |= {
                str(it): str(it.relative_to(compiled)) for it in compiled.rglob("*.so")
            }
            build_data.update(pure_python=False, infer_tag=True)
        elif wish == "1":
            raise RuntimeError(f"mypyc failed:\n{run.stdout}{run.stderr}")
        else:
            self.app.display_warning(f"Building a pure wheel, since mypyc failed:\n{run.stderr[-2000:]}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
