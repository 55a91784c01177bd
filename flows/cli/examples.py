"""The example inputs that ship with the package."""

from pathlib import Path

from tclcore.errors import InputError


def example_files(name: str) -> list[Path]:
    """A wheel has them inside this package; a checkout, beside it."""
    package = Path(__file__).parents[1]
    data = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return sorted((data / name).iterdir())


def write_new(folder: Path, files: dict[str, bytes]) -> list[Path]:
    """Put the files in `folder`, or none of them if that would replace a file with other content."""
    copies = {folder / name: content for name, content in files.items()}
    try:
        for path, content in copies.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"{path} already exists, and was left as it is. Move it, or name another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in copies.items():
            if not path.exists():
                path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {error.filename or folder}: {error.strerror}. Name another folder.") from None
    return list(copies)


def copy_example(name: str, folder: Path) -> list[Path]:
    return write_new(folder, {source.name: source.read_bytes() for source in example_files(name)})
