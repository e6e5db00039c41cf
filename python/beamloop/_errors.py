"""The library's failures as exceptions."""


class Error(Exception):
    """Anything that the library refuses or cannot do. The text is the library's own message."""


class OptionError(Error, ValueError):
    """An unknown option, a bad value, or options that conflict."""


class FileError(Error, OSError):
    """A file cannot be opened, read or written."""


class FormatError(Error, ValueError):
    """A file is damaged, or is not what it should be."""


class DeviceError(Error, OSError):
    """A radio is missing, or has failed."""
