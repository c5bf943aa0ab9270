"""PNG and TIFF images, in their own grey levels."""

import io
from typing import Any

import numpy as np

from .matrix import Labelled
from .source import Source, optional

IMAGES = "png", "tif", "tiff"

_BITS_PER_SAMPLE, _SAMPLE_FORMAT = 258, 339  # TIFF tags.
_SIGNED = 2
_PNG_DEPTH = 24  # The byte of a PNG file that holds its bits per sample.
_MODES = "1", "L", "LA", "I", "F", "RGB", "RGBA"


def read_image(source: Source) -> Labelled:
    """Rows, columns and any colours. The pages of a TIFF make a first axis."""
    Image = optional("PIL.Image", f"Reading {source}")
    data = source.bytes()
    own, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None  # Our limit takes its place.
    try:
        with source.decoding("a PNG or TIFF image", SyntaxError):
            image = Image.open(io.BytesIO(data), formats=("PNG", "TIFF"))
            pages, size = [], 0
            for index in range(getattr(image, "n_frames", 1)):
                image.seek(index)
                bands = 3 if image.mode == "P" else len(image.getbands())
                size += 8 * image.width * image.height * bands
                source.require(size, ", as numbers,")
                pages.append(_pixels(source, image, data))
    finally:
        Image.MAX_IMAGE_PIXELS = own
    if len({page.shape for page in pages}) > 1:
        raise ValueError(f"{source} has pages of different sizes.")
    values = pages[0] if len(pages) == 1 else np.stack(pages)
    return Labelled(values, colour=pages[0].ndim == 3, depth=values.dtype)


def _pixels(source: Source, image: Any, data: bytes) -> np.ndarray:
    is_png = image.format == "PNG"
    bits = data[_PNG_DEPTH] if is_png else np.max(image.tag_v2.get(_BITS_PER_SAMPLE, 1))
    if bits > 8 and len(image.getbands()) > 1:
        raise ValueError(
            f"{source} has several channels of {bits} bits, of which only 8 could be read. "
            "Save it as npy, or as one image for each channel."
        )
    signed = not is_png and np.max(image.tag_v2.get(_SAMPLE_FORMAT, 1)) == _SIGNED
    image = optional("PIL.ImageOps", f"Reading {source}").exif_transpose(image)
    indexed = image.mode in ("P", "PA")
    image = image.convert("RGBA") if indexed else image
    if image.mode.split(";")[0] not in _MODES:
        raise ValueError(f"{source} has {image.mode} pixels. Save it as greyscale or RGB.")
    pixels = _as_stored(np.asarray(image), image.mode, int(bits), signed)
    if image.mode.endswith("A"):
        if (pixels[..., -1] < 255).any():
            raise ValueError(f"{source} has transparent pixels. Flatten it on a background first.")
        pixels = pixels[..., :-1]
    if pixels.ndim == 3 and (pixels == pixels[..., :1]).all():
        if pixels.shape[-1] > 1 and not indexed:
            source.note(f"{source} has three equal colours, and is read as greyscale.")
        return pixels[..., 0]
    return pixels


def _as_stored(pixels: np.ndarray, mode: str, bits: int, signed: bool) -> np.ndarray:
    """Pillow stretches levels of under 8 bits, and has one type each for those of 8 and of 32."""
    if mode == "L" and bits < 8:
        return pixels // (255 // (2**bits - 1))
    if mode == "L" and signed:
        return pixels.view(np.int8)
    return pixels.view(np.uint32) if mode == "I" and bits == 32 and not signed else pixels
