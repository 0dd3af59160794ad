"""The studies that come with the package."""

from pathlib import Path


def bundled_studies() -> dict[str, Path]:
    """Each bundled study's file, by name."""
    package = Path(__file__).resolve().parents[2]
    # A wheel has them inside the package, and a checkout beside it.
    folder = package / "studies" if (package / "studies").is_dir() else package.parent / "studies"
    return {file.stem: file for file in sorted(folder.glob("*.yaml"))}
