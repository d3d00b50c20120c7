"""The entry point that ``pyproject.toml`` gives PyInstaller."""

import os


def hook_folders() -> list[str]:
    """Return the folder that holds the hook."""
    return [os.path.dirname(__file__)]
