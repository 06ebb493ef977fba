"""The largest recordings that are read: far above real use, and checked before anything is allocated."""

MAX_FILE_BYTES = 256 * 2**30
MAX_FRAMES = 2_000_000
MAX_SAMPLES = 16_384
MAX_RANGE_M = 1_000.0
MAX_FRAME_RATE = 200.0
MAX_PICTURE_PIXELS = 4096 * 4096
