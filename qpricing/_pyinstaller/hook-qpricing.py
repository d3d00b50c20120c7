"""Tell PyInstaller of what it cannot see: modules that load on first use, and the kernels."""

from PyInstaller.utils.hooks import collect_dynamic_libs, collect_submodules, copy_metadata

hiddenimports = collect_submodules("qpricing", filter=lambda name: "_pyinstaller" not in name)
binaries = collect_dynamic_libs("qpricing", search_patterns=["*.so"])
datas = copy_metadata("numpy") + copy_metadata("scipy")  # for show_config
