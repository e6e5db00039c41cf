"""Beamloop's multi-antenna modem, with NumPy arrays.

Keyword arguments are the command line's options, with underscores for dashes. Samples are complex
arrays of the shape [antennas, samples]. Notes and warnings go to the logger "beamloop".
"""
from ._channel import Channel
from ._doa import Bearing, Directions, doa
from ._errors import DeviceError, Error, FileError, FormatError, OptionError
from ._frame import Detail, Frame
from ._receive import Combiner, Receiver, receive
from ._transmit import transmit

__version__ = "0.1.0"
__all__ = ["Bearing", "Channel", "Combiner", "Detail", "DeviceError", "Directions", "Error", "FileError",
           "FormatError", "Frame", "OptionError", "Receiver", "doa", "receive", "transmit"]
