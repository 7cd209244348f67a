"""The release, apart from the public names so that their modules can import it."""

__version__ = "0.1.0"
