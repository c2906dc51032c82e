"""What an ordinary installation gets. An editable one finds every module, and so hides a gap."""

import tomllib

from benchmarks import ROOT


def test_every_folder_of_source_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    folders = {
        ".".join([package, *module.parent.relative_to(ROOT / top).parts])
        for package, top in listed["package-dir"].items()
        for module in (ROOT / top).rglob("*.py")
    }
    assert folders <= set(listed["packages"])
