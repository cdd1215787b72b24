"""The largest inputs that are accepted. Anything larger is refused before memory is set aside for it."""

from .errors import InputError

MOST_PIXELS = 2**27  # 134 million
LONGEST_SIDE_PX = 32_768
SHORTEST_SIDE_PX = 32
LARGEST_IMAGE_FILE_BYTES = 2**31 - 1024  # what OpenCV can address; plain FITS, .npy and SER files may be larger
MOST_PAGES = 100_000  # of a TIFF, or extensions of a FITS file
LATEST_STAMP_NS = 4_102_444_800 * 10**9  # the year 2100
MOST_SPOTS = 100_000  # in one frame's list
MOST_LISTED_FRAMES = 1_000_000  # in one table
LONGEST_LINE = 2**16  # characters, in a table
LARGEST_TABLE_BYTES = 2**28
LARGEST_YAML_BYTES = 2**23
FASTEST_GYRO_HZ = 5_000
LONGEST_EXPOSURE_S = 600


def check_frame_size(width: int, height: int) -> None:
    if min(width, height) < SHORTEST_SIDE_PX:
        raise InputError(f"a frame of {width}×{height} is too small: each side needs {SHORTEST_SIDE_PX} pixels")
    if width * height > MOST_PIXELS or max(width, height) > LONGEST_SIDE_PX:
        raise InputError(
            f"a frame of {width}×{height} is over the limit of {MOST_PIXELS:,} pixels and {LONGEST_SIDE_PX:,} a side"
        )
