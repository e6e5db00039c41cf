"""The public C API, through ctypes, which releases the GIL for each call. The names are the headers'."""
import ctypes
from ctypes import CFUNCTYPE, POINTER, Structure, c_bool, c_char_p, c_double, c_int, c_size_t, c_uint8, c_uint32
from ctypes import c_uint64, c_void_p
from pathlib import Path
from typing import Any

from ._errors import DeviceError, Error, FileError, FormatError, OptionError

MAX_ANTENNAS, MAX_INTERFERERS, MAX_ARRIVALS, MAX_STREAMS, MAX_CONSTRAINTS, MAX_COPIES = 16, 16, 8, 4, 4, 8
ERROR_TIMEOUT, ERROR_END = 8, 9
MESSAGE_WARNING = 1
_EXCEPTIONS = {1: OptionError, 2: OptionError, 3: FileError, 4: FormatError, 5: DeviceError}


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class bl_packet(Structure):
    _fields_ = [("data", c_void_p), ("n_bytes", c_size_t), ("mcs", c_int), ("sequence", c_uint32),
                *_fields(c_uint8, "user transfer copies_left"), *_fields(c_bool, "last pattern")]


class bl_bearings(Structure):
    _fields_ = [("count", c_int), ("degrees", c_double * MAX_CONSTRAINTS), ("confidence", c_double)]


class bl_selection(Structure):
    _fields_ = [("n_subcarriers", c_int), ("subarrays", c_uint8 * MAX_COPIES), ("common", c_uint8)]


class bl_mode(Structure):
    _fields_ = [*_fields(c_int, "code n_streams"), *_fields(c_bool, "ht short_guard aggregated"),
                ("stbc", c_uint8), ("reserved", c_int * 5)]


class bl_frame_detail(Structure):
    _fields_ = [*_fields(c_int, "n_antennas n_bins n_symbols"),
                *_fields(c_void_p, "subcarriers data channel weights sinr antenna_sinr symbols covariance "
                                   "channel_variance snapshots llrs"),
                *_fields(c_int, "n_snapshots n_llrs")]


class bl_frame(Structure):
    _fields_ = [("status", c_int), ("sample", c_uint64), ("n_samples", c_size_t), ("packet", bl_packet),
                *_fields(c_double, "cfo_hz delay_samples clock_ppm sinr_db antenna_sinr_db"),
                ("n_retries", c_int), ("bearings", bl_bearings), ("n_branches", c_int),
                ("selection", bl_selection), ("detail", POINTER(bl_frame_detail)),
                *_fields(c_int, "n_whitening_taps corrections"), ("mode", bl_mode), ("skip_reason", c_int),
                ("stream_sinr_db", c_double * MAX_STREAMS), ("condition_db", c_double), ("subframe", c_int),
                ("is_last_subframe", c_bool), ("effective_sinr_db", c_double)]


class bl_geometry(Structure):
    _fields_ = [*_fields(c_int, "n_elements n_subarrays"), *_fields(c_double * MAX_ANTENNAS, "x y"),
                *_fields(c_bool, "is_line is_uniform")]


class bl_arrivals(Structure):
    _fields_ = [("count", c_int), ("degrees", c_double * MAX_ARRIVALS)]


class bl_channel_config(Structure):
    _fields_ = [("n_antennas", c_int), *_fields(c_double, "signal_power snr_db"), ("fading", c_int),
                ("tau_samples", c_double), ("echo_samples", c_int),
                *_fields(c_double, "echo_db doppler_cycles cfo_cycles clock_ppm"), ("n_interferers", c_int),
                ("sir_db", c_double), ("interferer", c_int), *_fields(c_double, "band_share sweep_samples"),
                *_fields(c_uint64, "interferers_at seed"), ("geometry", bl_geometry),
                ("arrivals", bl_arrivals * (1 + MAX_INTERFERERS)), ("spread_deg", c_double)]


class bl_doa_bearing(Structure):
    _fields_ = [("time_s", c_double), ("track", c_int),
                *_fields(c_double, "degrees level_dbfs confidence offset_hz bandwidth_hz")]


MessageHandler = CFUNCTYPE(None, c_void_p, c_int, c_char_p)
SampleHandler = CFUNCTYPE(c_bool, c_void_p, POINTER(c_void_p), c_int, c_size_t)
WeightsFunction = CFUNCTYPE(c_bool, c_void_p, c_int, c_int, c_void_p, c_void_p, c_void_p)
BearingHandler = CFUNCTYPE(None, c_void_p, POINTER(bl_doa_bearing))

# The result's type, then the arguments'. Each bl_error is passed as NULL: see failure().
_P = c_void_p
_PROTOTYPES: dict[str, list[Any]] = {
    "bl_last_error_code": [c_int],
    "bl_last_error_message": [c_char_p],
    "bl_mcs_name": [c_char_p, c_int],
    "bl_geometry_load": [c_bool, _P, c_char_p, _P],
    "bl_options_create": [_P],
    "bl_options_destroy": [None, _P],
    "bl_options_set": [c_bool, _P, c_char_p, c_char_p, _P],
    "bl_options_on_message": [None, _P, MessageHandler, _P],
    "bl_options_set_samples": [c_bool, _P, _P, c_int, c_size_t, _P],
    "bl_options_on_samples": [None, _P, SampleHandler, _P],
    "bl_options_want_detail": [None, _P],
    "bl_options_set_combiner": [None, _P, WeightsFunction, _P],
    "bl_rx_open": [_P, _P, _P],
    "bl_rx_next": [c_bool, _P, _P, c_int],
    "bl_rx_stop": [None, _P],
    "bl_rx_summary": [c_char_p, _P],
    "bl_rx_close": [c_bool, _P, _P],
    "bl_tx_open": [_P, _P, _P],
    "bl_tx_run": [c_bool, _P, _P],
    "bl_tx_send": [c_bool, _P, c_char_p, c_size_t, c_bool, _P],
    "bl_tx_stop": [None, _P],
    "bl_tx_close": [c_bool, _P, _P],
    "bl_doa_open": [_P, _P, _P],
    "bl_doa_run": [c_bool, _P, BearingHandler, _P, _P],
    "bl_doa_stop": [None, _P],
    "bl_doa_summary": [c_char_p, _P],
    "bl_doa_close": [c_bool, _P, _P],
    "bl_channel_defaults": [bl_channel_config],
    "bl_channel_create_inputs": [_P, _P, c_int, _P],
    "bl_channel_destroy": [None, _P],
    "bl_channel_max_output": [c_size_t, c_size_t],
    "bl_channel_run_inputs": [c_size_t, _P, _P, c_size_t, _P],
    "bl_channel_response": [None, _P, c_int, c_double, _P],
}


def _load() -> ctypes.CDLL:
    """Takes the library that was built or installed with this package, or else the system's."""
    own = Path(__file__).with_name("libbeamloop.so.0")
    try:
        library = ctypes.CDLL(str(own) if own.exists() else own.name)
        for name, (result, *arguments) in _PROTOTYPES.items():
            function = getattr(library, name)
            function.restype, function.argtypes = result, arguments
    except (OSError, AttributeError) as cause:
        raise ImportError(f"beamloop needs a current libbeamloop: {cause}. Run `make install`, "
                          "or `make` and put build/python on PYTHONPATH") from None
    return library


lib = _load()


def failure() -> Error:
    """Call this straight after a failure, on the same thread."""
    return _EXCEPTIONS.get(lib.bl_last_error_code(), Error)(lib.bl_last_error_message().decode(errors="replace"))


def check(result: Any) -> Any:
    if not result:
        raise failure()
    return result
