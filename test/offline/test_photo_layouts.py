"""A photo's rarer layouts are read right or refused, and its hidden pixels count for nothing. tifffile is the judge."""

import itertools
import struct

import cv2
import numpy as np
import pytest
from PIL import Image

from support import exiftool, ffmpeg
from support.command import NO_ENHANCEMENT, refused, uw
from support.pictures import difference, murky, noise
from uw_enhance_ros import enhance
from uw_enhance_ros.methods import registry

tifffile = pytest.importorskip("tifffile", reason="needs tifffile")

_STORAGE = {
    "strips": {},
    "planes": {"planarconfig": "separate"},
    "tiles": {"tile": (32, 32)},
    "tiled planes": {"tile": (32, 32), "planarconfig": "separate", "compression": "zlib"},
    "big-endian BigTIFF": {"byteorder": ">", "bigtiff": True, "compression": "zlib"},
}


def picture(channel_count, bits):
    """Return grey or RGB, with an alpha of more than half if the number of channels is even."""
    colours = murky()[..., :3] if channel_count > 2 else murky()[..., 1:2]
    pixels = np.dstack([colours, noise(120, 160) | 128][: 2 - channel_count % 2])
    return pixels if bits == 8 else pixels * np.uint16(256) + noise(*pixels.shape, seed=1)


@pytest.mark.parametrize(("channel_count", "bits", "storage"), list(itertools.product((1, 2, 3, 4), (8, 16), _STORAGE)))
def test_a_tiff_comes_through_unchanged(tmp_path, channel_count, bits, storage):
    pixels = picture(channel_count, bits)
    options = {
        "planarconfig": "contig",
        **_STORAGE[storage],
        "photometric": "rgb" if channel_count > 2 else "minisblack",
    }
    if channel_count % 2 == 0:
        options["extrasamples"] = ["unassalpha"]
    stored = np.moveaxis(pixels, 2, 0) if options["planarconfig"] == "separate" else pixels
    if channel_count == 1:
        del options["planarconfig"]
    tifffile.imwrite(tmp_path / "a.tif", stored.squeeze(), **options)
    uw("run", tmp_path / "a.tif", tmp_path / "b.png", "--method", "none")
    written = np.atleast_3d(cv2.imread(str(tmp_path / "b.png"), cv2.IMREAD_UNCHANGED))
    order = {1: [0], 2: [0, 3], 3: [2, 1, 0], 4: [2, 1, 0, 3]}[channel_count]  # OpenCV makes BGRA of grey with alpha.
    np.testing.assert_array_equal(written[..., order], pixels)


@pytest.mark.parametrize("bits", [8, 16])
def test_a_tiff_in_which_zero_is_white(tmp_path, bits):
    pixels = picture(1, bits)[..., 0]
    tifffile.imwrite(tmp_path / "a.tif", ~pixels, photometric="miniswhite")
    uw("run", tmp_path / "a.tif", tmp_path / "b.png", "--method", "none")
    np.testing.assert_array_equal(cv2.imread(str(tmp_path / "b.png"), cv2.IMREAD_UNCHANGED), pixels)


@pytest.mark.parametrize(
    ("pixels", "options", "cause"),
    [
        (picture(3, 8), {"photometric": "cielab"}, "CIELAB"),
        (picture(3, 16), {"photometric": "cielab"}, "CIELAB"),
        (picture(4, 16), {"photometric": "separated"}, "SEPARATED"),
        (noise(120, 160, 5), {"photometric": "minisblack", "planarconfig": "contig"}, "5 samples"),
        (picture(3, 8).astype(np.float32), {"photometric": "rgb"}, "float32"),
        (picture(1, 8)[..., 0].astype(np.int16), {}, "int16"),
    ],
)
def test_a_tiff_that_is_no_photo_is_refused(tmp_path, pixels, options, cause):
    tifffile.imwrite(tmp_path / "a.tif", pixels, **options)
    assert cause in refused("run", tmp_path / "a.tif", tmp_path / "b.tif")
    assert not (tmp_path / "b.tif").exists()


def unchanged_copy(path):
    uw("run", path, path.with_name("b.png"), "--method", "none")
    return cv2.imread(str(path.with_name("b.png")), cv2.IMREAD_UNCHANGED)


def test_a_tiff_of_tiles_is_turned_as_a_whole(tmp_path):
    upside_down = [(274, "H", 1, 3, True)]
    tifffile.imwrite(tmp_path / "a.tif", murky()[..., ::-1], tile=(32, 32), extratags=upside_down)
    np.testing.assert_array_equal(unchanged_copy(tmp_path / "a.tif"), murky()[::-1, ::-1])


@pytest.mark.parametrize("bits", [8, 16])
def test_a_tiff_with_a_compression_that_opencv_lacks(tmp_path, bits):
    tifffile.imwrite(tmp_path / "a.tif", picture(3, bits), compression="lzma")
    np.testing.assert_array_equal(unchanged_copy(tmp_path / "a.tif")[..., ::-1], picture(3, bits))


def test_a_tiff_of_12_bits(tmp_path):
    samples = picture(3, 16) >> 4
    packed = np.packbits(np.unpackbits(samples.astype(">u2").view(np.uint8)).reshape(-1, 16)[:, 4:])
    tifffile.imwrite(tmp_path / "a.tif", packed.reshape(120, -1, 3), photometric="rgb")
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as file:
        file.pages[0].tags["BitsPerSample"].overwrite((12, 12, 12))
        file.pages[0].tags["ImageWidth"].overwrite(160)
    if cv2.__version__.startswith("4.5."):
        assert "12 bits" in refused("run", tmp_path / "a.tif", tmp_path / "b.png")
    else:
        np.testing.assert_array_equal(unchanged_copy(tmp_path / "a.tif")[..., ::-1] >> 4, samples)


@pytest.mark.parametrize("pixel_format", ["rgb565le", "rgb555le", "pal8", "gray", "bgr24"])
def test_each_kind_of_bmp(tmp_path, pixel_format):
    path = ffmpeg.film(tmp_path / "a.bmp", "-pix_fmt", pixel_format, frames=[murky()])
    assert difference(np.atleast_3d(unchanged_copy(path)), ffmpeg.frames(path)[0]).max() <= 1


def test_a_bmp_of_os_2_keeps_its_colours(tmp_path):
    header = struct.pack("<2sIIIIHHHH", b"BM", 26 + murky().size, 0, 26, 12, 160, 120, 1, 24)
    (tmp_path / "a.bmp").write_bytes(header + murky()[::-1].tobytes())
    np.testing.assert_array_equal(unchanged_copy(tmp_path / "a.bmp"), murky())


def test_a_pgm_whose_white_is_below_255(tmp_path):
    samples = noise(120, 160) % 16
    (tmp_path / "a.pgm").write_bytes(b"P5\n# 4 bits\n160 120\n15\n" + samples.tobytes())
    np.testing.assert_array_equal(unchanged_copy(tmp_path / "a.pgm"), 17 * samples)


@pytest.mark.parametrize(
    ("tag", "value", "cause"), [("ImageLength", 2**31, "over the limit"), ("ImageWidth", (160, 160), "damaged")]
)
def test_a_rare_tiff_with_an_absurd_size_is_refused(tmp_path, tag, value, cause):
    tifffile.imwrite(tmp_path / "a.tif", picture(2, 16), planarconfig="contig", extrasamples=["unassalpha"])
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as file:
        file.pages[0].tags[tag].overwrite(value)
    assert cause in refused("run", tmp_path / "a.tif", tmp_path / "b.tif")


def test_a_rare_tiff_keeps_its_tags(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.moveaxis(picture(3, 16), 2, 0), photometric="rgb", planarconfig="separate")
    exiftool.write(tmp_path / "a.tif", Model="Nautilus", DateTimeOriginal="2020:01:02 03:04:05", GPSLatitude="12.5")
    uw("run", tmp_path / "a.tif", tmp_path / "b.tif")
    tags = exiftool.read(tmp_path / "b.tif", "-n")
    assert (tags["Model"], tags["DateTimeOriginal"], tags["GPSLatitude"]) == ("Nautilus", "2020:01:02 03:04:05", 12.5)


@pytest.mark.parametrize("name", ["nodata.tif", "grey.png"])
def test_a_margin_that_is_transparent_by_its_value_has_no_effect(tmp_path, name):
    inside = murky() if name.endswith("tif") else murky()[..., 1]
    pixels = cv2.copyMakeBorder(inside, 40, 40, 40, 40, cv2.BORDER_CONSTANT, value=(255, 255, 255))
    if name.endswith("tif"):
        tifffile.imwrite(tmp_path / name, pixels[..., ::-1], extratags=[(42113, "s", 0, "255", True)])
    else:
        Image.fromarray(pixels).save(tmp_path / name, transparency=255)
    uw("run", tmp_path / name, tmp_path / "b.tif")
    written = tifffile.imread(tmp_path / "b.tif")
    np.testing.assert_array_equal(written[..., -1], np.pad(np.full((120, 160), 255), 40))
    np.testing.assert_array_equal(written[40:-40, 40:-40, -2::-1], np.atleast_3d(enhance(inside)))


def enhanced_with_alpha(folder, colours, alpha, method):
    cv2.imwrite(str(folder / "a.png"), np.dstack([colours, alpha]))
    uw("run", folder / "a.png", folder / "b.png", "--method", method, "--force")
    written = cv2.imread(str(folder / "b.png"), cv2.IMREAD_UNCHANGED)
    np.testing.assert_array_equal(written[..., 3], alpha)
    return written[..., :3]


@pytest.mark.parametrize("method", registry.METHODS)
def test_a_transparent_margin_has_no_effect(tmp_path, method):
    margin = (40, 40), (30, 70)
    colours = np.pad(murky(), (*margin, (0, 0)), constant_values=255)
    result = enhanced_with_alpha(tmp_path, colours, np.pad(np.full((120, 160), 255, np.uint8), margin), method)
    assert difference(result[40:-40, 30:-70], enhance(murky(), method)).max() == 0


@pytest.mark.parametrize("method", registry.METHODS)
def test_the_colour_of_hidden_pixels_has_no_effect(tmp_path, method):
    alpha = cv2.circle(np.zeros((120, 160), np.uint8), (80, 60), 55, 255, cv2.FILLED)
    white, black = (
        enhanced_with_alpha(tmp_path, np.where(alpha[..., None], murky(), np.uint8(level)), alpha, method)[alpha > 0]
        for level in (255, 0)
    )
    np.testing.assert_array_equal(white, black)


@pytest.mark.parametrize("options", [{}, {"progressive": True}])
def test_a_jpeg_with_a_zeroed_stretch_is_named(tmp_path, options):
    path = tmp_path / "holed.jpg"
    Image.fromarray(murky(640, 480) + noise(480, 640, 3) % 16).save(path, quality=95, **options)
    assert not uw("run", path, tmp_path / "sound.jpg", *NO_ENHANCEMENT).err
    data = bytearray(path.read_bytes())
    middle = len(data) * 9 // 10
    data[middle - 8192 : middle] = bytes(8192)
    path.write_bytes(data)
    assert "holed.jpg" in uw("run", path, tmp_path / "b.jpg").err
