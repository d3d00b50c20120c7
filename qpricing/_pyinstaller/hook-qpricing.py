"""Tell PyInstaller of what it cannot see: modules that load on first use, and the kernels."""

import re

from PyInstaller.utils.hooks import collect_dynamic_libs, collect_submodules, copy_metadata

# A kernel is copied as a binary, since it lies in the folder of an instruction set.
_LEFT_OUT = re.compile(r"qpricing\.(_pyinstaller|_kernels\.\w+\.\w+)")

hiddenimports = collect_submodules("qpricing", filter=lambda name: not _LEFT_OUT.match(name))
binaries = collect_dynamic_libs("qpricing", search_patterns=["*.so"])
datas = copy_metadata("numpy") + copy_metadata("scipy")  # for show_config
