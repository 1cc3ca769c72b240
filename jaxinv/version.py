"""The release number, which the build and every manifest read from here."""

__version__ = "1.0.0"
